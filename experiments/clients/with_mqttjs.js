// Publishes 30 readings with MQTT.js. Usage: node with_mqttjs.js HOST PORT
const fs = require("fs");
const mqtt = require("mqtt");

const [host, port] = process.argv.slice(2);
const tls = port === "8883" ? { protocol: "mqtts", ca: fs.readFileSync(process.env.MOTEBED_CA) } : {};
const client = mqtt.connect({ host, port, clientId: "mqttjs", keepalive: 5, ...tls });
client.on("error", (error) => console.log("no connection:", error.code));
client.once("connect", () => {
  let seq = 0;
  const timer = setInterval(() => {
    client.publish("farm/mqttjs", JSON.stringify({ seq }), { qos: 1 });
    console.log("sent", seq);
    if (++seq === 30) clearInterval(timer);
  }, 200);
});
