// What the docs' examples use without declaring it.
declare const connect: typeof import("aftercommit").connect;
declare const defineQueue: typeof import("aftercommit").defineQueue;
declare const PermanentError: typeof import("aftercommit").PermanentError;
declare const z: typeof import("zod").z;
declare const client: import("aftercommit").Client;
declare const receipts: import("aftercommit").Queue<{ orderId: number }>;
declare const cache: import("aftercommit/cache").Cache;
declare const changes: import("aftercommit/changes").Changes;
declare const knex: import("knex").Knex;
declare const db: import("better-sqlite3").Database;
declare const pool: import("pg").Pool;
declare function sendMail(order: { orderId: number }, options?: { signal: AbortSignal }): Promise<void>;
declare const defineTopic: typeof import("aftercommit").defineTopic;
declare function findUser(cookie: string | null): Promise<{ email: string; isOperator: boolean } | undefined>;
