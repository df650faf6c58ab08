import type { ComponentChildren, JSX } from "preact";
import { useEffect, useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Cell, useCell } from "../cell.js";
import { Alert } from "./basics.js";

const notice = new Cell<{ text: string; isError?: boolean } | undefined>(undefined);
const NOTICE_TIME = 6000;

export function Notices(): JSX.Element {
  const shown = useCell(notice);
  const dismiss = (): void => {
    notice.value = undefined;
  };
  useEffect(() => {
    const timer = shown && !shown.isError ? setTimeout(dismiss, NOTICE_TIME) : undefined;
    return () => clearTimeout(timer);
  }, [shown]);
  return (
    <div class="notices" role="status">
      {shown && (
        <div class={shown.isError ? "alert error" : "alert"}>
          <span>{shown.text}</span>
          <button type="button" onClick={dismiss}>
            Dismiss
          </button>
        </div>
      )}
    </div>
  );
}

/** Gives what to tell the user, if it has done anything. */
export type Task = () => Promise<string | undefined>;

/** Runs one task at a time. Without `onError`, a failure is told as a notice. */
export function useTask(
  onError?: (message: string | undefined) => void,
): [isBusy: boolean, run: (task: Task) => Promise<void>] {
  const [isBusy, setBusy] = useState(false);
  const running = useRef(false);
  const run = async (task: Task): Promise<void> => {
    if (running.current) return;
    running.current = true;
    setBusy(true);
    onError?.(undefined);
    try {
      const text = await task();
      if (text) notice.value = { text };
    } catch (error) {
      const text = (error as Error).message;
      if (onError) onError(text);
      else notice.value = { text, isError: true };
    }
    running.current = false;
    setBusy(false);
  };
  return [isBusy, run];
}

interface SubmitProps {
  label: string;
  kind?: "primary" | "danger";
  isDisabled?: boolean;
  run: Task;
  onCancel?(): void;
  children?: ComponentChildren;
}

/** Fields with a button, and the server's refusal between them. */
export function Submit({ label, kind = "primary", isDisabled, run, onCancel, children }: SubmitProps): JSX.Element {
  const [error, setError] = useState<string | undefined>(undefined);
  const [isBusy, start] = useTask(setError);
  const onSubmit = (event: Event): void => {
    event.preventDefault();
    void start(run);
  };
  return (
    <form class="stack" noValidate onSubmit={onSubmit}>
      {children}
      {error && <Alert>{error}</Alert>}
      <div class="actions">
        {onCancel && (
          <button type="button" onClick={onCancel}>
            Cancel
          </button>
        )}
        <button type="submit" class={kind} disabled={isDisabled} aria-disabled={isBusy}>
          {label}
        </button>
      </div>
    </form>
  );
}

interface DialogProps extends SubmitProps {
  title: string;
  /** Escape then leaves it open. */
  hasWork?(): boolean;
  onClose(): void;
}

export function Dialog({ title, hasWork, onClose, ...submit }: DialogProps): JSX.Element {
  const [dialog, id] = [useRef<HTMLDialogElement>(null), useId()];
  useLayoutEffect(() => dialog.current!.showModal(), []);
  const close = (): void => dialog.current?.close();
  const run: Task = async () => {
    const text = await submit.run();
    if (text) close();
    return text;
  };
  return (
    <dialog
      ref={dialog}
      aria-labelledby={id}
      onCancel={(event) => hasWork?.() && event.preventDefault()}
      onClose={onClose}
    >
      <h2 id={id}>{title}</h2>
      <Submit {...submit} run={run} onCancel={close} />
    </dialog>
  );
}

interface ActionProps {
  label: string;
  /** What it acts on, for screen readers in a list of like buttons. */
  of?: string;
  kind?: "primary" | "danger";
  /** Asks first. */
  confirm?: [question: string, consequence: string];
  run: Task;
}

export function Action({ label, of, kind, confirm, run }: ActionProps): JSX.Element {
  const [isBusy, start] = useTask();
  const [isAsking, setAsking] = useState(false);
  const button = useRef<HTMLButtonElement>(null);
  // An action often takes its own button away.
  useLayoutEffect(() => {
    const own = button.current!;
    return () => void (own === document.activeElement && own.closest("main")?.focus({ preventScroll: true }));
  }, []);
  return (
    <>
      <button
        ref={button}
        type="button"
        class={kind}
        aria-label={of && `${label} ${of}`}
        aria-disabled={isBusy}
        onClick={() => (confirm ? setAsking(true) : start(run))}
      >
        {label}
      </button>
      {isAsking && confirm && (
        <Dialog title={confirm[0]} label={label} kind={kind} run={run} onClose={() => setAsking(false)}>
          <p>{confirm[1]}</p>
        </Dialog>
      )}
    </>
  );
}
