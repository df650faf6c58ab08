// What a client may ask of a link, and what it is told in return.
import { parseAddress } from "../broker/addresses.js";
import type { Channel } from "./channel.js";
import { ConsumerLink } from "./consumer.js";
import { invalid, malformed, noTransactions, unsupported } from "./errors.js";
import { Link, type Surroundings } from "./link.js";
import { FAILED, outcomeOf } from "./outcomes.js";
import { ProducerLink } from "./producer.js";
import { make, type SessionEnd, type Value } from "./rhea.js";
import { composite, entriesOf, type Fields, uint } from "./values.js";

const [UNSETTLED, SETTLED, MIXED] = [0, 1, 2];

/** A refusal is an attach without a terminus, and then a detach with the error. */
export async function attach(fields: Fields, end: SessionEnd, channel: Channel, around: Surroundings): Promise<Link> {
  const [name, handle, isConsumer] = [fields.text(0), fields.required(1), fields.flag(2)];
  if (name === undefined) throw malformed("A link must have a name.");
  const reply = (more: object) => end.attach(handle, isConsumer, { name, ...more });
  try {
    const [source, target] = [fields.fields(5), fields.fields(6)];
    const address = addressOf(isConsumer ? source : target);
    const termini = { source: echo("source", source), target: echo("target", target) };
    if (!isConsumer) {
      if (address !== undefined) around.session.target(address);
      const [count, mode] = [fields.number(9) ?? 0, Math.min(fields.number(3) ?? MIXED, MIXED)];
      const ours = reply({ ...termini, snd_settle_mode: mode, max_message_size: around.allowance.most });
      return new ProducerLink(ours, channel, around, { address, count });
    }
    if (address === undefined) throw invalid("A consumer's source needs an address, such as /queue/NAME.");
    checkSource(source!, address);
    const [fallback, receiverMode] = [source!.fields(8), fields.number(4)];
    const terms = {
      isPresettled: fields.number(3) === SETTLED,
      fallback: fallback ? outcomeOf(fallback) : FAILED,
      maxBytes: Number(fields.at(10, ["ulong"])?.value ?? 0) || Infinity,
    };
    return await ConsumerLink.open(around, address, source!.number(1) ? name : undefined, (subscription) => {
      const ours = reply({
        ...termini,
        source: echo("source", source, terms.fallback.state),
        snd_settle_mode: terms.isPresettled ? SETTLED : UNSETTLED,
        rcv_settle_mode: receiverMode ? 1 : 0,
      });
      return new ConsumerLink(ours, channel, around, { ...terms, subscription });
    });
  } catch (error) {
    const refused = new Link(reply({}), channel, around);
    refused.fail(error);
    return refused;
  }
}

/** JMS clients give a topic's bare name, and say what it is in a capability. */
function addressOf(terminus: Fields | undefined): string | undefined {
  if (!terminus) return undefined;
  if (terminus.name === "coordinator") throw noTransactions();
  if (terminus.name !== "source" && terminus.name !== "target") throw unsupported("This kind of terminus is unknown.");
  if (terminus.flag(4)) throw unsupported("There are no dynamic nodes. Name a queue: it exists from its first use.");
  const address = terminus.text(0) || undefined;
  const given = terminus.at(terminus.name === "source" ? 10 : 6)?.value;
  const isTopic = Array.isArray(given) ? given.some(({ value }) => value === "topic") : given === "topic";
  return isTopic && address?.startsWith("/") === false ? `/topic/${address}` : address;
}

function checkSource(source: Fields, address: string): void {
  if (entriesOf(source.at(7)).size > 0)
    throw unsupported("There are no filters or selectors. Give a topic's subscription a filter instead.");
  if (source.text(6) === "copy" && parseAddress(address, "consume").kind === "queue")
    throw unsupported("A queue cannot be browsed over AMQP. List its jobs over REST instead.");
}

/** With only what the server honours. `fallback` is a source's default outcome. */
function echo(name: "source" | "target", theirs: Fields | undefined, fallback?: Value): Value {
  const address = theirs?.text(0);
  const fields = [address === undefined ? undefined : make("string", address), uint(theirs?.number(1) ?? 0)];
  if (fallback) fields[8] = fallback;
  return composite(name, ...fields);
}
