import { timingSafeEqual } from "node:crypto";
import { AftercommitError } from "../../model/errors.js";
import { invalidOption, isRecord } from "../../model/options.js";
import { Caller, type Credential } from "./caller.js";

const LONGEST = 1000;
const FORM = new RegExp(`^[!-~]{1,${LONGEST}}$`);

/** All are compared at one length, which shows nothing of a token's own. */
const padded = (token: string): Buffer => Buffer.from(token.padEnd(LONGEST), "latin1");

/** The callers that a token stands for. */
export class Tokens {
  readonly #entries: { bytes: Buffer; caller: Caller }[] = [];

  constructor(adminToken: string | undefined, credentials: readonly Credential[]) {
    if (adminToken !== undefined)
      this.#add(adminToken, "token", new Caller({ name: "admin", roles: ["admin"] }, "token"));
    if (!Array.isArray(credentials)) throw invalidOption("credentials", "a list", credentials);
    for (const [at, credential] of credentials.entries()) {
      const field = `credentials[${at}]`;
      if (!isRecord(credential)) throw refusal(field, "must be an object with a name, a token and roles");
      const { token, accessKeyId: _, ...grant } = credential as unknown as Credential;
      this.#add(token, `${field}.token`, new Caller(grant, field));
    }
  }

  get callers(): Caller[] {
    return this.#entries.map(({ caller }) => caller);
  }

  /** It compares with every token, in the same time whichever matches. */
  find(token: string): Caller | undefined {
    if (!FORM.test(token)) return undefined;
    const given = padded(token);
    let found: Caller | undefined;
    for (const { bytes, caller } of this.#entries) if (timingSafeEqual(bytes, given)) found = caller;
    return found;
  }

  #add(token: unknown, field: string, caller: Caller): void {
    if (typeof token !== "string" || !FORM.test(token))
      throw refusal(field, `must be text of ASCII letters, digits and signs, up to ${LONGEST} and without spaces`);
    if (this.find(token)) throw refusal(field, "is that of another credential");
    this.#entries.push({ bytes: padded(token), caller });
  }
}

/** Unlike other errors, it does not quote the value. */
function refusal(field: string, problem: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${field} ${problem}.`, { field });
}
