/** @file Says what a click does, by the `data-` attribute of its element, and what the address's fragment does. */

/** @import { Store } from "page/store.js" */
import { toggleEnlarged } from "page/controls.js";

/** @param {Store} store */
export function listenToClicks(store) {
  /** @type {Record<string, (value: string) => void>} */
  const actions = {
    packet: (number) => {
      const packet = store.run.packets.get(Number(number));
      if (packet) store.openPacket(packet);
    },
    places: (places) => store.select({ kind: "places", places: places.split(",").map(Number) }),
    message: (id) => store.showMessage(id),
    node: (node) => store.setFilter({ node, message: "" }),
    time: (time) => store.pauseAt(Number(time)),
    loss: (index) => {
      const loss = store.run.data.losses[Number(index)];
      if (loss === store.loss) store.clear();
      else store.followLoss(loss);
    },
    enlarge: (pane) => {
      toggleEnlarged(pane);
      store.change({ jumps: store.jumps + 1 });
    },
  };
  document.addEventListener("click", ({ target }) => {
    for (const [name, action] of Object.entries(actions)) {
      const value =
        target instanceof Element && target.closest(`[data-${name}]`)?.getAttribute(`data-${name}`);
      if (typeof value === "string") return action(value);
    }
  });
  // A packet that moves is gone from under the pointer before the button is let go.
  document.addEventListener("pointerdown", ({ target }) => {
    const number = target instanceof Element && target.closest("[data-packet]")?.getAttribute("data-packet");
    if (number && (store.isPlaying || store.isFollowing)) actions.packet(number);
  });
}

/** Follows `#message=ID` and `#t=SECONDS`. @param {Store} store */
export function followFragment(store) {
  // A plus sign in a fragment is itself, and not a space as in a form.
  const asked = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  const message = asked.get("message");
  const loss = store.run.data.losses.find((each) => each.message === message);
  if (loss) store.followLoss(loss);
  else if (message) store.showMessage(message);
  const time = Number.parseFloat(asked.get("t") ?? "");
  if (Number.isFinite(time)) {
    store.change({ isPlaying: false });
    store.seek(time);
  }
}
