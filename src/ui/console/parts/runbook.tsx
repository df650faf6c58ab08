import type { JSX } from "preact";
import { useRef } from "preact/hooks";
import { ApiError, path, read, send, useData } from "../api.js";
import { Cell, useCell } from "../cell.js";
import { useMay } from "../session.js";
import { Dialog } from "./actions.js";
import { Await, Card, Empty } from "./basics.js";
import { Markdown } from "./editors.js";

interface Stored {
  text: string;
  version: number;
}

const edited = new Cell<{ queue: string; start: Stored } | undefined>(undefined);

/** It stands above the views, which may drop a runbook's card at any refresh. */
export function RunbookDialog(): JSX.Element | null {
  const opened = useCell(edited);
  const close = (): void => {
    edited.value = undefined;
  };
  return opened ? <Editing {...opened} onClose={close} /> : null;
}

export function Runbook({ queue }: { queue: string }): JSX.Element | null {
  const may = useMay();
  const target = path`queues/${queue}/runbook`;
  const loaded = useData<Stored>(may("read", "queues") ? target : undefined, 30_000);
  const open = (): void => {
    edited.value = { queue, start: loaded.data! };
  };
  if (!may("read", "queues")) return null;
  const edit = may("admin") && loaded.data && (
    <button type="button" aria-label={`Edit the runbook of ${queue}`} onClick={open}>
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
    </Card>
  );
}

function Editing({ queue, start, onClose }: { queue: string; start: Stored; onClose(): void }): JSX.Element {
  const target = path`queues/${queue}/runbook`;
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
