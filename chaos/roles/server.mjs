import { TOKEN } from "../rules.mjs";

export default async function server({ client, load, persist, note, ports }) {
  const { serve } = await load("server/index");
  const log = (message) => note("log", { message });
  await persist(() =>
    serve(client, {
      ...{ port: ports.http, token: TOKEN, logger: { debug() {}, info() {}, warn: log, error: log } },
      ...{ aws: { port: ports.aws, keys: `chaos:${TOKEN}` }, stomp: { port: ports.stomp }, amqp: { port: ports.amqp } },
      routes: { inward: { from: "inbound", to: ["plain"] } },
    }),
  );
}
