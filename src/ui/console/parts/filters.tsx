import type { ComponentChildren, JSX } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";
import { go, place, withFilters } from "../place.js";

interface FieldProps {
  label: string;
  name: string;
  value?: string;
  example?: string;
  type?: "text" | "datetime-local" | "password";
  /** With these it is a list. An empty one means any. */
  choices?: readonly string[];
}

/** It keeps what is being typed when the view draws again. */
export function Field({ label, name, value = "", example, type = "text", choices }: FieldProps): JSX.Element {
  const [id, input] = [useId(), useRef<HTMLInputElement>(null)];
  useLayoutEffect(() => {
    if (input.current) input.current.value = value;
  }, [value]);
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {choices ? (
        <select id={id} name={name} onChange={({ currentTarget }) => currentTarget.form!.requestSubmit()}>
          {[...new Set([...choices, value])].map((choice) => (
            <option key={choice} value={choice} selected={choice === value}>
              {choice || "Any"}
            </option>
          ))}
        </select>
      ) : (
        <input
          id={id}
          name={name}
          ref={input}
          type={type as "text"}
          placeholder={example}
          spellcheck={false}
          autocomplete="off"
        />
      )}
    </div>
  );
}

export type Values = Record<string, string>;

interface LineProps {
  button: string;
  onSubmit(values: Values, form: HTMLFormElement): void;
  children: ComponentChildren;
}

/** Fields and a button in one line. */
export function Line({ button, onSubmit, children }: LineProps): JSX.Element {
  const submit = (event: Event): void => {
    event.preventDefault();
    const form = event.currentTarget as HTMLFormElement;
    onSubmit(Object.fromEntries(new FormData(form)) as Values, form);
  };
  return (
    <form class="line" onSubmit={submit}>
      {children}
      <button type="submit">{button}</button>
    </form>
  );
}

/** Puts its fields into the address. */
export function Filters({ children }: Pick<LineProps, "children">): JSX.Element {
  return (
    <Line button="Search" onSubmit={(values) => go(withFilters(values))}>
      {children}
    </Line>
  );
}

export function Pager({ cursor }: { cursor: string | undefined }): JSX.Element | null {
  const isLater = place.value.query.cursor !== undefined;
  if (!isLater && !cursor) return null;
  return (
    <div class="actions pager">
      {isLater && (
        <a class="button" href={withFilters({})}>
          First page
        </a>
      )}
      {cursor && (
        <a class="button" href={withFilters({ cursor })}>
          Next page
        </a>
      )}
    </div>
  );
}

export function Tabs({
  label,
  tabs,
}: {
  label: string;
  tabs: [href: string, isCurrent: boolean, text: ComponentChildren][];
}): JSX.Element {
  return (
    <nav class="tabs" aria-label={label}>
      {tabs.map(([href, isCurrent, text], at) => (
        <a key={at} href={href} aria-current={isCurrent ? "true" : undefined}>
          {text}
        </a>
      ))}
    </nav>
  );
}
