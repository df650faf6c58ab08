import { randomBytes } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Partitions } from "../store.js";

/** Their slots are evenly spaced, and any run of the first few is too. */
const HASH_TAGS = ["18", "3", "65", "157", "19", "2", "64", "141", "111", "23", "70", "49", "107", "0", "66", "48"];

export const CLUSTER_PARTITIONS = HASH_TAGS.length;

/** An id is 16 digits that rise within a partition, and then 2 for the partition. */
export const ID_LENGTH = 18;

export function isId(id: string): boolean {
  return /^\d{18}$/.test(id);
}

export function hashTag(partition: number): string {
  return `{${HASH_TAGS[partition]}}`;
}

export function twoDigits(partition: number): string {
  return String(partition).padStart(2, "0");
}

const PROCESS = randomBytes(9).toString("base64url");
let tokens = 0;

/** A name that no other process makes, for something in a partition that has no id yet. */
export function newToken(partition: number): string {
  return `${twoDigits(partition)}${PROCESS}${(tokens++).toString(36)}`;
}

export class RedisPartitions implements Partitions {
  readonly all: number[];

  constructor(count: number) {
    this.all = Array.from({ length: count }, (_, partition) => partition);
  }

  ofQueue = (queue: string): number => (this.all.length === 1 ? 0 : crc32(queue) % this.all.length);

  /** Text that is no id is looked for in the first. */
  ofJob = (id: string): number => (this.all.length === 1 ? 0 : (this.all[Number(id.slice(ID_LENGTH - 2))] ?? 0));

  ofToken = (token: string): number => Number(token.slice(0, 2));
}
