import { PROTOCOL_PREFIX } from "../../model/header-types.js";

/** The job's headers that keep what AWS knows of a message. */
export const HEADER = {
  sender: `${PROTOCOL_PREFIX}sender`,
  group: `${PROTOCOL_PREFIX}group`,
  deduplication: `${PROTOCOL_PREFIX}deduplication`,
  trace: `${PROTOCOL_PREFIX}trace`,
  /** Of SNS: the message's id, its time, its subject, and its number on a FIFO topic. */
  id: `${PROTOCOL_PREFIX}id`,
  time: `${PROTOCOL_PREFIX}time`,
  subject: `${PROTOCOL_PREFIX}subject`,
  sequence: `${PROTOCOL_PREFIX}sequence`,
  /** The payload has a text for each protocol. */
  structure: `${PROTOCOL_PREFIX}structure`,
  /** From a subscription that is not raw: its signature version, and its ARN. */
  envelope: `${PROTOCOL_PREFIX}envelope`,
} as const;
