// Submits a minute of frequency as the SO, and fetches the latest Notice of Breach.
// Usage: node client.js PROTOS_DIR TLS_DIR INGEST_ADDRESS NOTICES_ADDRESS
const { createHash, randomUUID } = require("node:crypto");
const fs = require("node:fs");
const path = require("node:path");
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");

const [protos, tlsDir, ingestAddress, noticesAddress] = process.argv.slice(2);
const { asmon } = grpc.loadPackageDefinition(loader.loadSync(
  ["asmon/ingest/v1/ingest.proto", "asmon/notices/v1/notices.proto"],
  { includeDirs: [protos], longs: Number, enums: String, defaults: true },
));
const credentials = grpc.credentials.createSsl(...["ca.crt", "tls.key", "tls.crt"].map((name) => fs.readFileSync(path.join(tlsDir, name))));
const ingest = new asmon.ingest.v1.SubmissionService(ingestAddress, credentials);
const notices = new asmon.notices.v1.NoticeService(noticesAddress, credentials);
const within = (seconds) => ({ deadline: Date.now() + seconds * 1000 });
const answer = (start) => new Promise((resolve, reject) => start((error, response) => (error ? reject(error) : resolve(response))));

async function main() {
  const start = Date.parse("2024-09-10T14:01:00+08:00");
  const timeUnixMs = Array.from({ length: 60 }, (_, second) => start + second * 1000);
  const { submission } = await answer((done) => {
    const call = ingest.submitData(within(60), done);
    // To retry, send the same requestId again: the data is then stored once.
    call.write({ header: { requestId: randomUUID(), dataset: "DATASET_FREQUENCY" } });
    call.end({ batch: { samples: [{ name: "LUZON", timeUnixMs, values: timeUnixMs.map(() => 60.02) }] } });
  });
  console.log(`Stored ${submission.parts[0].rowCount} samples as revision ${submission.revision}`);

  let latest, pageToken = "";
  do {
    const page = await answer((done) => notices.listDocuments({ kind: "KIND_NOTICE_OF_BREACH", pageToken }, within(60), done));
    latest = page.documents.at(-1) ?? latest;
    pageToken = page.nextPageToken;
  } while (pageToken);
  if (!latest) throw new Error("No Notice of Breach has been issued yet.");

  const responses = await notices.downloadDocument({ documentId: latest.documentId }, within(60)).toArray();
  const pdf = Buffer.concat(responses.map((response) => response.chunk));
  if (createHash("sha256").update(pdf).digest("hex") !== latest.pdfSha256) throw new Error("The download does not match its hash.");
  fs.writeFileSync(`${latest.documentId}.pdf`, pdf);
  console.log(`Saved ${latest.documentId}.pdf`);
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
