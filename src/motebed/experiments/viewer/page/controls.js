/** @file Joins the header and the player's buttons to the store. */

/** @import { Store } from "page/store.js" */
import { find, set, write } from "page/dom.js";
import { clock } from "page/numbers.js";
import { PACKET_BY_PACKET, SPEEDS } from "page/store.js";

/**
 * Lets one pane fill the window, or gives the others their room back.
 * @param {string} pane
 */
export function toggleEnlarged(pane) {
  const { dataset } = document.body;
  dataset.enlarged = dataset.enlarged === pane ? "" : pane;
  for (const button of document.querySelectorAll("[data-enlarge]")) {
    set(button, { "aria-pressed": String(button.getAttribute("data-enlarge") === dataset.enlarged) });
  }
}

/**
 * @param {Store} store
 * @returns {() => void} Draws it.
 */
export function controls(store) {
  const button = (/** @type {string} */ id) => find(id, HTMLButtonElement);
  const speed = find("speed", HTMLSelectElement);
  for (const value of SPEEDS)
    speed.add(
      new Option(value === PACKET_BY_PACKET ? "Packet by packet" : `${value} × real time`, String(value)),
    );
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const restyle = () => store.change({ looks: store.looks + 1 });
  const actions = {
    play: () => store.togglePlay(),
    back: () => store.step(-1),
    forward: () => store.step(1),
    "to-live": () => store.followLive(),
    "zoom-in": () => store.zoomBy(2),
    "zoom-out": () => store.zoomBy(0.5),
    "zoom-all": () => store.change({ zoom: null }),
    "show-keys": () => find("keys", HTMLDialogElement).showModal(),
    "close-keys": () => find("keys", HTMLDialogElement).close(),
    theme: () => {
      const { style } = document.documentElement;
      style.colorScheme = (style.colorScheme ? style.colorScheme === "dark" : dark.matches)
        ? "light"
        : "dark";
      restyle();
    },
  };
  for (const [id, action] of Object.entries(actions)) button(id).addEventListener("click", action);
  speed.addEventListener("change", () => store.change({ speed: Number(speed.value), leastFlight: 0 }));
  dark.addEventListener("change", restyle);
  addEventListener("resize", restyle);

  return () => {
    const { title, subtitle, verdict } = store.run.data;
    const isLive = verdict === "running";
    const isMoving = store.isPlaying || store.isFollowing;
    if (document.title !== `${title} · motebed`) document.title = `${title} · motebed`;
    write(find("title", HTMLElement), title);
    write(find("subtitle", HTMLElement), subtitle);
    write(set(find("verdict", HTMLElement), { class: verdict }), verdict.toUpperCase());
    write(find("clock", HTMLElement), clock(store.time));
    write(
      find("alert", HTMLElement),
      store.isServerGone ? "The run's server does not answer. This is the last that it sent." : "",
    );
    set(button("play"), { "aria-label": isMoving ? "Pause" : "Play", class: isMoving ? "moving" : null });
    set(button("to-live"), {
      hidden: !isLive || store.isServerGone,
      "aria-pressed": String(store.isFollowing),
    });
    write(button("to-live"), store.isFollowing ? "● Live" : "Back to live");
    set(button("zoom-all"), { "aria-pressed": String(!store.zoom) });
    if (speed.value !== String(store.speed)) speed.value = String(store.speed);
  };
}
