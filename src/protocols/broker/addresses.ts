import { checkQueueName } from "../../model/names.js";
import { describe } from "../../model/options.js";
import { checkPattern, isPattern } from "../../model/patterns.js";
import { Problem } from "../../server/http/problem.js";
import { DEFAULT_NAMESPACE } from "../../server/options.js";

export interface Address {
  namespace: string;
  kind: "queue" | "topic";
  name: string;
}

const FORM = /^(?:\/ns\/([\w.-]+))?\/(queue|topic)\/(.+)$/s;

/** A name alone is a queue's. A consumer may give a pattern of topics. */
export function parseAddress(text: string, use: "produce" | "consume"): Address {
  const [, namespace = DEFAULT_NAMESPACE, kind, name] = FORM.exec(text.startsWith("/") ? text : `/queue/${text}`) ?? [];
  if (name === undefined) {
    const message = `There is no destination ${describe(text)}. Use /queue/NAME or /topic/NAME, or /ns/NAMESPACE before either.`;
    throw new Problem("NOT_FOUND", message);
  }
  const takesPattern = use === "consume" && kind === "topic" && isPattern(name);
  return {
    namespace,
    kind: kind as Address["kind"],
    name: (takesPattern ? checkPattern : checkQueueName)(name, kind!),
  };
}
