// What a SCADA system does, with node-opcua. Arguments: a folder, the URL, and perhaps a login.
const path = require("path");
const [folder, url, userName, password] = process.argv.slice(2);
process.env.XDG_CONFIG_HOME = path.resolve(folder); // Where it keeps its certificates.
const ua = require("node-opcua-client");

const say = (what) => console.log(`SAY ${JSON.stringify(what)}`);
const valueOf = (name) => ({ nodeId: `ns=2;s=meter.${name}`, attributeId: ua.AttributeIds.Value });

async function twoPagesOfHistory(session) {
  const node = { nodeId: "ns=2;s=meter.flow" };
  const historyReadDetails = new ua.ReadRawModifiedDetails({
    startTime: new Date(Date.now() + 60000),
    endTime: new Date(Date.now() - 600000),
    numValuesPerNode: 1,
    isReadModified: false,
    returnBounds: false,
  });
  const values = [];
  for (const _ of [1, 2]) {
    const request = new ua.HistoryReadRequest({ historyReadDetails, nodesToRead: [node] });
    const [result] = (await session.historyRead(request)).results;
    values.push(result.historyData.dataValues[0].value.value);
    node.continuationPoint = result.continuationPoint;
  }
  return values;
}

async function main() {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    connectionStrategy: { maxRetry: 0 },
    transportTimeout: 60000,
    securityMode: userName ? "SignAndEncrypt" : "None",
    securityPolicy: userName ? "Basic256Sha256" : "None",
  });
  await client.connect(url);
  const session = await client.createSession(
    userName && { type: ua.UserTokenType.UserName, userName, password },
  );
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    publishingEnabled: true,
  });
  const both = ua.TimestampsToReturn.Both;
  const filter = ua.constructEventFilter(["SourceName", "Severity", "2:Alarm", "2:State"]);
  const server = { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier };
  const events = await subscription.monitor(server, { filter }, both);
  const alarm = new Promise((done) => events.on("changed", (all) => done(all.map((f) => f.value))));
  const levels = await subscription.monitor(valueOf("level"), {}, both);
  const level = new Promise((done) =>
    levels.on("changed", ({ value }) => value.value > 100 && done(value.value)),
  );

  const below = await session.browse({
    nodeId: "ns=2;s=meter",
    referenceTypeId: "Organizes",
    browseDirection: ua.BrowseDirection.Forward,
  });
  const flow = await session.read(valueOf("flow"));
  const value = { value: { dataType: "Double", value: 1 } };
  say({
    points: below.references.map((each) => each.nodeId.toString()),
    flow: [flow.value.value, flow.statusCode.name],
    unit: (await session.read(valueOf("flow.EngineeringUnits"))).value.value.displayName.text,
    write: (await session.write({ ...valueOf("flow"), value })).name,
    history: await twoPagesOfHistory(session),
  });
  say({ level: await level, alarm: await alarm });
  await client.disconnect();
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
