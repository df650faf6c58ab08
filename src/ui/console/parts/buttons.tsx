import type { JSX } from "preact";
import { send } from "../api.js";
import { Action } from "./actions.js";

interface Props {
  /** The API's path of what it acts on. */
  target: string;
  name: string;
}

export function PauseButton({
  target,
  name,
  isPaused,
  tenant,
}: Props & { isPaused: boolean; tenant?: string }): JSX.Element {
  const of = tenant === undefined ? name : `${name} for ${tenant}`;
  const run = async (): Promise<string> => {
    await send("POST", `${target}/${isPaused ? "resume" : "pause"}`, { tenant });
    return `${isPaused ? "Resumed" : "Paused"} ${of}.`;
  };
  return <Action label={isPaused ? "Resume" : "Pause"} of={of} run={run} />;
}

export function RemoveButton({ target, name, consequence }: Props & { consequence: string }): JSX.Element {
  const run = (): Promise<string> => send("DELETE", target).then(() => `Removed ${name}.`);
  return <Action label="Remove" of={name} kind="danger" confirm={[`Remove ${name}?`, consequence]} run={run} />;
}
