import type { JSX } from "preact";
import { useContext, useEffect, useErrorBoundary, useRef } from "preact/hooks";
import { useData } from "./api.js";
import { useCell } from "./cell.js";
import { Notices } from "./parts/actions.js";
import { Alert, Await, Empty, Page } from "./parts/basics.js";
import { Field, Line } from "./parts/filters.js";
import { RunbookDialog } from "./parts/runbook.js";
import { place } from "./place.js";
import { CallerContext, namespace, pathOfNamespace, token, useMay } from "./session.js";
import { theme } from "./theme.js";
import type { Caller } from "./types.js";
import { SECTIONS, type Section } from "./views/index.js";

export function App(): JSX.Element {
  const hasToken = useCell(token) !== undefined;
  const caller = useData<Caller>("me", 60_000);
  const { data, error } = caller;
  const isRefused = error?.status === 401 || error?.status === 403;
  if (data && !isRefused) {
    return (
      <CallerContext.Provider value={data}>
        <Shell key={data.name} />
      </CallerContext.Provider>
    );
  }
  return (
    <main class="gate">
      <Brand />
      {isRefused ? (
        <SignIn refusal={hasToken || error.status === 403 ? error.message : undefined} />
      ) : (
        <Await for={caller}>{() => null}</Await>
      )}
    </main>
  );
}

const Brand = (): JSX.Element => (
  <div class="brand">
    <img src="icon.svg" alt="" width={26} height={26} /> aftercommit
  </div>
);

function SignIn({ refusal }: { refusal: string | undefined }): JSX.Element {
  const signIn = ({ given = "" }): void => {
    token.value = given.trim() || undefined;
  };
  return (
    <div class="card stack">
      <Page title="Sign in" note="Open the link that the server printed when it started, or paste a token.">
        {refusal && <Alert>{refusal}</Alert>}
        <Line button="Sign in" onSubmit={signIn}>
          <Field label="Token" name="given" type="password" />
        </Line>
      </Page>
    </div>
  );
}

function Shell(): JSX.Element {
  const may = useMay();
  const { parts } = useCell(place);
  const sections = SECTIONS.filter(({ role = "read", reach }) => may(role, reach));
  const section = parts[0] ? SECTIONS.find(({ part }) => part === parts[0]) : sections[0];
  const [main, shown] = [useRef<HTMLElement>(null), parts.join("/")];
  const first = useRef(shown);
  // A screen reader would otherwise stay on a link that may be gone.
  useEffect(() => {
    document.querySelector(".side [aria-current]")?.scrollIntoView({ block: "nearest", inline: "center" });
    if (first.current === shown) return;
    first.current = "\0";
    main.current!.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [shown]);
  return (
    <div class="shell">
      <button type="button" class="skip" onClick={() => main.current!.focus()}>
        Skip to the content
      </button>
      <header class="side">
        <Brand />
        <nav aria-label="Views">
          {sections.map(({ part, title, icon }) => (
            <a key={part} href={`#/${part}`} aria-current={part === section?.part ? "page" : undefined}>
              <svg viewBox="0 0 24 24" aria-hidden="true">
                <path d={icon} />
              </svg>
              {title}
            </a>
          ))}
        </nav>
        <Settings />
      </header>
      <main ref={main} tabIndex={-1} class="stack">
        <View key={shown} section={section} isAllowed={section ? sections.includes(section) : sections.length > 0} />
        <RunbookDialog />
        <Notices />
      </main>
    </div>
  );
}

function View({ section, isAllowed }: { section: Section | undefined; isAllowed: boolean }): JSX.Element {
  const [, name, action] = useCell(place).parts;
  const [fault] = useErrorBoundary();
  if (section && isAllowed && !fault) return section.draw(name, action);
  const [title, text] = fault
    ? ["This view has failed", String(fault)]
    : isAllowed
      ? ["Not found", "The console has no view at this address."]
      : ["Not allowed", "This credential lacks the role for this view, or is limited to a part of the store."];
  return (
    <Page title={title}>
      <Empty title={text} />
    </Page>
  );
}

function Settings(): JSX.Element {
  const { name, tenant, namespaces } = useContext(CallerContext);
  const chosen = useCell(theme) ?? "";
  const setTheme = ({ value }: HTMLSelectElement): void => {
    theme.value = value || undefined;
  };
  const signOut = (): void => {
    token.value = undefined;
  };
  return (
    <div class="settings">
      {namespaces.length > 1 && (
        <select
          aria-label="Namespace"
          value={namespace}
          onChange={({ currentTarget }) => location.assign(pathOfNamespace(currentTarget.value))}
        >
          {namespaces.map((one) => (
            <option key={one}>{one}</option>
          ))}
        </select>
      )}
      <select aria-label="Theme" value={chosen} onChange={({ currentTarget }) => setTheme(currentTarget)}>
        <option value="">System theme</option>
        <option value="light">Light</option>
        <option value="dark">Dark</option>
      </select>
      <div class="who">
        <span class="note">{tenant ? `${name}, for ${tenant}` : name}</span>
        {token.value !== undefined && (
          <button type="button" onClick={signOut}>
            Sign out
          </button>
        )}
      </div>
    </div>
  );
}
