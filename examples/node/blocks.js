// Reads one day of a grid's frequency, and prints its good samples.
// Usage: node blocks.js PROTOS_DIR TLS_DIR INGEST_ADDRESS GRID DAY
const fs = require("node:fs");
const path = require("node:path");
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");
const { CompressionType, compressionRegistry, tableFromIPC } = require("apache-arrow");
const { decompress } = require("fzstd");

// Arrow JS has no codec of its own for the blocks' zstd. The copy gives it the aligned memory that it needs.
compressionRegistry.set(CompressionType.ZSTD, { decode: (bytes) => decompress(bytes).slice() });

function* goodSamples(arrow) {
  const table = tableFromIPC(arrow);
  const steps = table.schema.names.find((name) => name.startsWith("value_step_e"));
  const scale = steps && 10 ** Number(steps.at(-1));
  let timeUnixMs = 0, whole = 0;
  for (const row of table) {
    timeUnixMs += Number(row.time_step_ms);
    whole += steps ? row[steps] : 0;
    if (!row.bad) yield { timeUnixMs, value: steps ? whole / scale : row.value };
  }
}

async function main([protos, tlsDir, address, grid, day]) {
  const { asmon } = grpc.loadPackageDefinition(loader.loadSync("asmon/ingest/v1/ingest.proto", { includeDirs: [protos] }));
  const files = ["ca.crt", "tls.key", "tls.crt"].map((name) => fs.readFileSync(path.join(tlsDir, name)));
  const data = new asmon.ingest.v1.DataService(address, grpc.credentials.createSsl(...files));
  const request = { dataset: "DATASET_FREQUENCY", names: [grid], firstDay: day, lastDay: day };
  for await (const { arrow } of data.readSeries(request, { deadline: Date.now() + 60_000 })) {
    for (const { timeUnixMs, value } of arrow ? goodSamples(arrow) : []) console.log(new Date(timeUnixMs).toISOString(), value);
  }
}

main(process.argv.slice(2)).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
