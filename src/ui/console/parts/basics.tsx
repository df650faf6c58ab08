import type { ComponentChildren, JSX } from "preact";
import { useEffect } from "preact/hooks";
import type { Loaded } from "../api.js";
import { exactTime, fromNow } from "../format.js";

interface Titled {
  title: string;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, note, actions, children }: Titled & { note?: ComponentChildren }): JSX.Element {
  useEffect(() => {
    document.title = `${title} · aftercommit`;
  }, [title]);
  return (
    <>
      <header class="page-head">
        <div>
          <h1>{title}</h1>
          {note && <div class="note">{note}</div>}
        </div>
        <div class="actions">{actions}</div>
      </header>
      {children}
    </>
  );
}

export function Card({ title, actions, children }: Titled): JSX.Element {
  return (
    <section class="card">
      <div class="card-head">
        <h2>{title}</h2>
        <div class="actions">{actions}</div>
      </div>
      {children}
    </section>
  );
}

export function Empty({ title, children }: Titled): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Alert({ children }: Pick<Titled, "children">): JSX.Element {
  return (
    <div class="alert error" role="alert">
      {children}
    </div>
  );
}

/** Shows that it loads, why it failed, or the data. Data that was read before stays in view below an error. */
export function Await<Data>({
  for: loaded,
  children,
}: {
  for: Loaded<Data>;
  children(data: Data): ComponentChildren;
}): JSX.Element {
  const { data, error, reload } = loaded;
  return (
    <>
      {error && (
        <Alert>
          <span>
            {error.message} {data && "What is shown may be out of date."}
          </span>
          <button type="button" onClick={reload}>
            Try again
          </button>
        </Alert>
      )}
      {data ? children(data) : !error && <div class="loading" role="status" aria-label="Loading" />}
    </>
  );
}

export function Time({ at }: { at: string | undefined }): JSX.Element {
  if (at === undefined) return <None />;
  return (
    <time dateTime={at} title={exactTime(at)}>
      {fromNow(at)}
    </time>
  );
}

const None = (): JSX.Element => <span class="muted">–</span>;

export function Badge({ kind, children = kind }: { kind: string; children?: ComponentChildren }): JSX.Element {
  return <span class={`badge ${kind}`}>{children}</span>;
}

/** A browser lays a text of megabytes out slowly. */
const LONGEST_SHOWN = 100_000;

export function Json({ value }: { value: unknown }): JSX.Element {
  const text = JSON.stringify(value, null, 2);
  return <pre>{text.length > LONGEST_SHOWN ? `${text.slice(0, LONGEST_SHOWN)}\n… The API gives the rest.` : text}</pre>;
}

/** Those whose value is empty are left out. */
export function Facts({ of }: { of: [name: string, value: ComponentChildren][] }): JSX.Element {
  return (
    <dl class="facts">
      {of
        .filter(([, value]) => value || value === 0)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** What may be wider than a phone, and must then be reachable by keyboard. */
export function Scroller({ label, children }: { label: string; children: ComponentChildren }): JSX.Element {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: the arrow keys scroll it.
    <section class="scroller" aria-label={label} tabIndex={0}>
      {children}
    </section>
  );
}

export type Column<Row> = [title: string, cell: (row: Row) => ComponentChildren, kind?: "number" | "wide" | "buttons"];

interface TableProps<Row> {
  label: string;
  rows: Row[];
  id(row: Row, at: number): string | number;
  columns: (Column<Row> | false)[];
  empty: JSX.Element;
}

export function Table<Row>({ label, rows, id, columns: given, empty }: TableProps<Row>): JSX.Element {
  if (rows.length === 0) return empty;
  const columns = given.filter((column) => column !== false);
  return (
    <Scroller label={label}>
      <table>
        <thead>
          <tr>
            {columns.map(([title, , kind]) => (
              <th key={title} class={kind} scope="col">
                <span class={kind === "buttons" ? "unseen" : undefined}>{title}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            <tr key={id(row, at)}>
              {columns.map(([title, cell, kind]) => (
                <td key={title} class={kind}>
                  {cell(row) ?? <None />}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </Scroller>
  );
}
