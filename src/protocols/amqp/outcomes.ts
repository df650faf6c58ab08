import type { Delivery } from "../../client/receiver.js";
import { PermanentError } from "../../model/errors.js";
import { type Duration, parseDuration } from "../../model/time.js";
import { type Fault, invalid, noTransactions } from "./errors.js";
import { DELAY } from "./messages.js";
import { make, type Value } from "./rhea.js";
import { composite, entriesOf, type Fields, flag } from "./values.js";

/** What a consumer has decided. */
export interface Outcome {
  /** As the server confirms it. */
  state: Value;
  store(delivery: Delivery): Promise<void>;
}

export const ACCEPTED: Outcome = { state: composite("accepted"), store: (delivery) => delivery.ack() };
export const RELEASED: Outcome = { state: composite("released"), store: (delivery) => delivery.release() };
export const FAILED: Outcome = {
  state: composite("modified", flag(true)),
  store: (delivery) => delivery.nack({ error: "The consumer settled it without an outcome." }),
};

export function outcomeOf(state: Fields): Outcome {
  switch (state.name) {
    case "accepted":
      return ACCEPTED;
    case "released":
      return RELEASED;
    // With or without delivery-failed: Proton leaves that out when it is told that a delivery counts.
    case "modified": {
      const given = entriesOf(state.at(2)).get(DELAY)?.value as Duration | undefined;
      const delay = given === undefined ? undefined : parseDuration(given, DELAY);
      return { ...FAILED, store: (delivery) => delivery.nack({ error: "The consumer sent modified.", delay }) };
    }
    case "rejected": {
      const theirs = state.fields(0);
      const message = [theirs?.text(0), theirs?.text(1)].filter(Boolean).join(": ") || "The consumer rejected it.";
      const error = new PermanentError(message);
      return { state: composite("rejected"), store: (delivery) => delivery.nack({ error }) };
    }
    default:
      throw state.name === "transactional-state" ? noTransactions() : invalid("This outcome is unknown.");
  }
}

export function rejection({ condition, description }: Fault): Value {
  return composite("rejected", composite("error", make("symbol", condition), make("string", description)));
}
