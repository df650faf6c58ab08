const [measure, options] = process.argv.slice(2);
const { default: run } = await import(`./measures/${measure}.mjs`);
process.send(await run(JSON.parse(options)), () => process.exit());
