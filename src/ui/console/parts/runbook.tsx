import type { JSX } from "preact";
import { useRef, useState } from "preact/hooks";
import { ApiError, path, read, send, useData } from "../api.js";
import { useMay } from "../session.js";
import { Dialog } from "./actions.js";
import { Await, Card, Empty } from "./basics.js";
import { Markdown } from "./editors.js";

interface Stored {
  text: string;
  version: number;
}

export function Runbook({ queue }: { queue: string }): JSX.Element | null {
  const may = useMay();
  const target = path`queues/${queue}/runbook`;
  const loaded = useData<Stored>(may("read", "queues") ? target : undefined, 30_000);
  const [edited, setEdited] = useState<Stored | undefined>(undefined);
  if (!may("read", "queues")) return null;
  const edit = may("admin") && loaded.data && (
    <button type="button" aria-label={`Edit the runbook of ${queue}`} onClick={() => setEdited(loaded.data)}>
      Edit
    </button>
  );
  return (
    <Card title="Runbook" actions={edit}>
      <Await for={loaded}>
        {({ text }) =>
          text ? (
            <Markdown label="Runbook" text={text} />
          ) : (
            <Empty title="No runbook yet">Write down what to do when this queue's jobs fail.</Empty>
          )
        }
      </Await>
      {edited && <Editing queue={queue} target={target} start={edited} onClose={() => setEdited(undefined)} />}
    </Card>
  );
}

function Editing({
  queue,
  target,
  start,
  onClose,
}: {
  queue: string;
  target: string;
  start: Stored;
  onClose(): void;
}): JSX.Element {
  const draft = useRef({ text: start.text, version: start.version });
  const save = async (): Promise<string> => {
    await send("PUT", target, draft.current).catch(async (error: ApiError) => {
      if (error.status !== 409) throw error;
      draft.current.version = (await read<Stored>(target)).version;
      throw new ApiError(409, `${error.message} Saving again replaces their text with yours.`);
    });
    return "The runbook is saved.";
  };
  return (
    <Dialog
      title={`Runbook of ${queue}`}
      label="Save"
      run={save}
      hasWork={() => draft.current.text !== start.text}
      onClose={onClose}
    >
      <Markdown label="Runbook" text={start.text} onChange={(text) => Object.assign(draft.current, { text })} />
    </Dialog>
  );
}
