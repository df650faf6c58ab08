import { AftercommitError } from "../model/errors.js";

/** For a driver that is an optional peer dependency. */
export async function importPeer<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  try {
    return await load();
  } catch (cause) {
    if ((cause as { code?: string }).code !== "ERR_MODULE_NOT_FOUND") throw cause;
    const message = `This store needs the package ${name}. Run "npm install ${name}".`;
    throw new AftercommitError("INVALID_ARGUMENT", message, { field: "store", cause });
  }
}
