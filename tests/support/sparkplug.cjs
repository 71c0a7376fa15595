// Answers each line of JSON with npm's sparkplug-payload: {decode: HEX} or {encode: PAYLOAD}.
const codec = require("sparkplug-payload").get("spBv1.0");
const withoutLongs = (_, value) => (value && value.toNumber ? value.toNumber() : value);

require("readline")
  .createInterface({ input: process.stdin })
  .on("line", (line) => {
    const asked = JSON.parse(line);
    const answer = asked.encode
      ? Buffer.from(codec.encodePayload(asked.encode)).toString("hex")
      : codec.decodePayload(Buffer.from(asked.decode, "hex"));
    console.log(JSON.stringify(answer, withoutLongs));
  });
