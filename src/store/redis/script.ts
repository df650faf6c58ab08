import { createHash } from "node:crypto";

/** Some Lua, whose locals are visible to the modules that need it. */
export interface Module {
  source: string;
  needs: Module[];
}

/** A tag for Lua source. Only constants go into it: what users give travels in the request. */
export function lua(...needs: Module[]): (source: TemplateStringsArray, ...constants: (string | number)[]) => Module {
  return (source, ...constants) => ({ source: String.raw(source, ...constants), needs });
}

/** A full server refuses a script that `adds` before it starts. One that `changes` runs, so that queues can drain. */
export type Access = "reads" | "changes" | "adds";

const FLAGS: Record<Access, string> = { reads: " flags=no-writes", changes: " flags=allow-oom", adds: "" };

/** Its module defines `main(request)`. */
export class Script<Reply> {
  declare readonly reply: Reply;
  readonly access: Access;
  readonly source: string;
  readonly sha: string;

  constructor(access: Access, main: Module) {
    const modules = new Set<Module>();
    const add = (module: Module): void => {
      module.needs.forEach(add);
      modules.add(module);
    };
    add(main);
    this.access = access;
    this.source = `#!lua${FLAGS[access]}\n${[...modules].map(({ source }) => source).join("\n")}\nreturn run(main)`;
    this.sha = createHash("sha1").update(this.source).digest("hex");
  }
}
