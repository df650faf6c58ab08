import { hash, timingSafeEqual } from "node:crypto";
import { AftercommitError } from "../../model/errors.js";
import { invalidOption, isRecord } from "../../model/options.js";
import { Caller, type Credential } from "./caller.js";

// Digests are of one length, so a comparison shows nothing of a token's.
const digestOf = (token: string): Buffer => hash("sha256", token, "buffer");

/** The callers that a token stands for. */
export class Tokens {
  readonly #entries: { digest: Buffer; caller: Caller }[] = [];

  constructor(adminToken: string | undefined, credentials: readonly Credential[]) {
    if (adminToken !== undefined)
      this.#add(adminToken, "token", new Caller({ name: "admin", roles: ["admin"] }, "token"));
    if (!Array.isArray(credentials)) throw invalidOption("credentials", "a list", credentials);
    for (const [at, credential] of credentials.entries()) {
      const field = `credentials[${at}]`;
      if (!isRecord(credential)) throw refusal(field, "must be an object with a name, a token and roles");
      const { token, ...grant } = credential as unknown as Credential;
      this.#add(token, `${field}.token`, new Caller(grant, field));
    }
  }

  get callers(): Caller[] {
    return this.#entries.map(({ caller }) => caller);
  }

  /** It compares with every token, in the same time whichever matches. */
  find(token: string): Caller | undefined {
    const given = digestOf(token);
    let found: Caller | undefined;
    for (const { digest, caller } of this.#entries) if (timingSafeEqual(digest, given)) found = caller;
    return found;
  }

  #add(token: unknown, field: string, caller: Caller): void {
    if (typeof token !== "string" || !/^[!-~]+$/.test(token))
      throw refusal(field, "must be text of ASCII letters, digits and signs, without spaces");
    if (this.find(token)) throw refusal(field, "is that of another credential");
    this.#entries.push({ digest: digestOf(token), caller });
  }
}

/** Unlike other errors, it does not quote the value. */
function refusal(field: string, problem: string): AftercommitError {
  return new AftercommitError("INVALID_OPTION", `${field} ${problem}.`, { field });
}
