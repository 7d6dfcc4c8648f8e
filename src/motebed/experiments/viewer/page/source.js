/** @file Gets the data: from inside the page, or again and again from the server of a live run. */

/** @import { PageData } from "page/types.js" */

const POLL_MILLISECONDS = 1000;
const TIMEOUT_MILLISECONDS = 15000;

/**
 * @param {string} packed Gzipped JSON, in base64.
 * @returns {Promise<PageData>}
 */
export function unpack(packed) {
  const text = atob(packed);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

/** @returns {Promise<PageData | null>} */
async function ask() {
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MILLISECONDS);
    const answer = await fetch("data.json", { cache: "no-store", signal });
    return answer.ok ? await answer.json() : null;
  } catch {
    return null;
  }
}

/**
 * Fetches the data until the run has a verdict.
 * @param {(data: PageData | null) => void} take Is given null whenever the server does not answer.
 */
export async function poll(take) {
  for (;;) {
    const data = await ask();
    take(data);
    if (data && data.verdict !== "running") return;
    await new Promise((resolve) => setTimeout(resolve, POLL_MILLISECONDS));
  }
}
