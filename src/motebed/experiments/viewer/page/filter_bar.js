/** @file Joins the filters' controls to the store. */

/** @import { Store } from "page/store.js" */
import { find, html, refill, watcher, write } from "page/dom.js";
import { counted } from "page/numbers.js";
import { groupBy } from "page/run.js";

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function filterBar(store) {
  const node = find("node-filter", HTMLSelectElement);
  const protocol = find("protocol-filter", HTMLSelectElement);
  const message = find("message-filter", HTMLInputElement);
  const fold = find("fold-tcp", HTMLInputElement);
  const clear = find("clear", HTMLButtonElement);
  node.addEventListener("change", () => store.setFilter({ node: node.value }));
  protocol.addEventListener("change", () => store.setFilter({ protocol: protocol.value }));
  fold.addEventListener("change", () => store.setFilter({ foldsTcp: fold.checked }));
  message.addEventListener("change", () => {
    const id = message.value.trim();
    if (id) store.showMessage(id);
    else store.setFilter({ message: "" });
  });
  clear.addEventListener("click", () => {
    store.clear();
    message.focus();
  });
  const [isNewRun, isNewFilter] = [watcher(), watcher()];
  /** @type {Set<string>} A protocol stays on offer when its packets have left a live run's window. */
  const protocols = new Set();

  return () => {
    const { run, filter, timeline } = store;
    if (isNewRun(run)) {
      for (const packet of run.data.packets) protocols.add(packet.protocol);
      const groups = [...groupBy(run.nodes, (index) => run.places[index].group)];
      const others = groups.map(([group]) => option(`without:${group}`, `All but ${group}`));
      const nodes = groups.flatMap(([group, members]) => [
        members.length > 1 && option(`group:${group}`, `${group} (all ${members.length})`),
        ...members.map((index) => option(`place:${index}`, run.name(index))),
      ]);
      refill(node, [option("", "All nodes"), ...nodes, ...others]);
      refill(protocol, [option("", "All protocols"), ...[...protocols].map((name) => option(name, name))]);
      const example = run.data.packets.find((packet) => packet.messages.length)?.messages[0];
      message.title = example ? `A message's id, such as ${example}` : "A message's id";
      find("fold-label", HTMLElement).hidden = !run.data.hasPackets;
    }
    if (isNewFilter(filter)) {
      [node.value, protocol.value, message.value] = [filter.node, filter.protocol, filter.message];
      fold.checked = filter.foldsTcp;
      clear.hidden = !(filter.node || filter.protocol || filter.message);
    }
    const [shown, all] = [timeline.flights.length, run.data.packets.length];
    write(
      find("shown", HTMLElement),
      `${shown < all ? `${shown.toLocaleString("en")} of ` : ""}${counted(all, run.noun)}`,
    );
  };
}

/**
 * @param {string} value
 * @param {string} text
 */
function option(value, text) {
  return html("option", { value }, text);
}
