import { AftercommitError } from "./errors.js";

/** For an optional peer dependency. `user` is what needs it, and `field` the option that asked for that. */
export async function importPeer<Module>(
  name: string,
  load: () => Promise<Module>,
  { user = "This store", field = "store" } = {},
): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    if ((cause as { code?: string }).code !== "ERR_MODULE_NOT_FOUND") throw cause;
    const message = `${user} needs the package ${name}. Run "npm install ${name}".`;
    throw new AftercommitError("INVALID_ARGUMENT", message, { field, cause });
  }
}
