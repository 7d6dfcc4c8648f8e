/** @file Starts the page: gets the data, makes the views, and draws them in each frame that follows a change. */

/** @import { PageData } from "page/types.js" */
import { followFragment, listenToClicks } from "page/actions.js";
import { channelView } from "page/channel.js";
import { chartsView } from "page/charts.js";
import { controls } from "page/controls.js";
import { find, write } from "page/dom.js";
import { filterBar } from "page/filter_bar.js";
import { listenToKeys } from "page/keys.js";
import { networkView } from "page/network.js";
import { panelView } from "page/panel.js";
import { advance } from "page/player.js";
import { scrubView } from "page/scrub.js";
import { sequenceView } from "page/sequence.js";
import { poll, unpack } from "page/source.js";
import { Store } from "page/store.js";

/** A frame that comes later than this, as in a hidden tab, does not make the run leap. */
const LONGEST_FRAME = 0.25;

/** @param {PageData} data */
function show(data) {
  let isDue = false;
  let lastFrame = performance.now();
  const store = new Store(data, () => {
    if (!isDue) requestAnimationFrame(frame);
    isDue = true;
  });
  document.body.classList.remove("loading");
  write(find("alert", HTMLElement), "");
  const views = [
    controls,
    filterBar,
    panelView,
    chartsView,
    channelView,
    networkView,
    sequenceView,
    scrubView,
  ].map((view) => view(store));
  let wasMoving = false;

  /** @param {number} now */
  function frame(now) {
    isDue = false;
    advance(store, wasMoving ? Math.min((now - lastFrame) / 1000, LONGEST_FRAME) : 0);
    [lastFrame, wasMoving] = [now, store.isPlaying || store.isFollowing];
    for (const draw of views) draw();
    // The panes learn their sizes during the first frame, so the page is whole after the second.
    if (!("ready" in document.body.dataset) && document.querySelector("#track *"))
      document.body.dataset.ready = "";
  }

  listenToClicks(store);
  listenToKeys(store);
  addEventListener("hashchange", () => followFragment(store));
  followFragment(store);
  store.changed();
  return store;
}

async function start() {
  const packed = document.getElementById("data")?.textContent;
  if (packed) {
    show(await unpack(packed));
    return;
  }
  /** @type {Store | null} */
  let store = null;
  await poll((data) => {
    if (data && store) store.update(data);
    else if (data) store = show(data);
    else if (store) store.change({ isServerGone: true });
    else write(find("alert", HTMLElement), "Waiting for the run's server to answer.");
  });
}

start().catch((error) => {
  write(find("alert", HTMLElement), `The page cannot show this run: ${error}`);
  throw error;
});
