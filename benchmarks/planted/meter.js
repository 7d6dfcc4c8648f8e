// Publishes a reading each second with MQTT.js. $BUG names the bug that it has, unless $MENDED is 1.
const mqtt = require("mqtt");

const bug = process.env.MENDED === "1" ? null : process.env.BUG;
let client;
let isWaiting = false;

function connect() {
  let isShakingHands = false;
  client = mqtt.connect("mqtt://broker", { keepalive: 2, reconnectPeriod: 0, connectTimeout: 2000 });
  client.stream.on("connect", () => (isShakingHands = true));
  client.on("connect", () => (isShakingHands = false));
  client.on("error", () => {});
  client.once("close", () => {
    if (bug !== "waits") isWaiting = false;
    if (bug !== "handshake" || !isShakingHands) setTimeout(connect, 500);
  });
}

connect();
setInterval(() => {
  if (!client.connected || isWaiting) return;
  isWaiting = true;
  client.publish("readings", String(Date.now()), { qos: 1 }, (error) => {
    if (!error) isWaiting = false;
  });
}, 1000);
