// The connection to the daemon: requests, and a live feed that reconnects after a restart.

const RETRY_MS = 1000;
const SILENT_MS = 8000;

let token = sessionStorage.getItem("token") ?? "";

export function useToken(text) {
  token = text.trim().replace(/[^!-~]/g, "?"); // anything else cannot go in a header, and is in no token
  sessionStorage.setItem("token", token);
}

let link;
let live;
let queue = Promise.resolve();
let asked = 0;
const waiting = new Map();

const failure = (text, status) => Object.assign(new Error(text), { status });

export function chooseLink(name) {
  link = name;
  if (live?.readyState === WebSocket.OPEN) live.send(link);
}

export const hasToken = () => token !== "";

/** A body that is text is sent as it is. Rejects with the daemon's reason and its `status`, which is 0 without an answer. */
async function call(method, route, body, options) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`v1/${route}`, { method, headers, body: typeof body === "object" ? JSON.stringify(body) : body, ...options }).catch(() => {
    throw failure("the daemon does not answer", 0);
  });
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({ detail: `HTTP status ${response.status}` }));
  throw failure(detail, response.status);
}

export async function request(method, route, body) {
  const response = await call(method, route, body);
  return response.status === 204 ? null : response.json();
}

/** Resolves when the page shows a frame that was made after this call. The daemon sends the number back in its frames. */
function nextFrame() {
  if (live?.readyState !== WebSocket.OPEN) return undefined;
  live.send(String((asked += 1)));
  return new Promise((resolve) => waiting.set(asked, resolve));
}

function release(answered) {
  for (const [number, resolve] of waiting) if (number <= answered && waiting.delete(number)) resolve();
}

/** A request that changes something. These are sent one at a time, so that they are applied in order.
 * One that is no longer wanted when its turn comes is left out. */
export function change(method, route, body, isWanted = () => true) {
  const connection = live;
  const reply = queue.then(() => {
    if (!isWanted()) return null;
    if (connection !== live || live.readyState !== WebSocket.OPEN) throw failure("not sent, because the connection was lost", 0);
    return request(method, route, body);
  });
  queue = reply.catch(() => {});
  return reply.finally(nextFrame);
}

/** A browser opens only six connections to a host, and downloads can take them all. A request without cookies has six
 * of its own. The second try is for a proxy that needs its cookie. */
export function stopStream() {
  return call("POST", "stream/stop", undefined, { credentials: "omit", priority: "high" }).catch(() => call("POST", "stream/stop"));
}

/** The browser writes a link's file straight to the disk. A link cannot send the token, so it carries a ticket. */
export async function download(route) {
  const { ticket } = await request("POST", `${route}/ticket`);
  Object.assign(document.createElement("a"), { href: `v1/${route}?ticket=${ticket}`, download: "" }).click();
}

/** Calls `onFrame` with each frame, and `onTrouble(state, detail)` while there are none. */
export async function follow(onFrame, onTrouble) {
  for (;;) {
    try {
      await request("GET", "status"); // a refused WebSocket does not say why
      onTrouble("offline", (await listen(onFrame)) || "The connection was lost. Trying again.");
    } catch (error) {
      if (error.status === 401) onTrouble("locked", hasToken() ? "That token was refused." : "Enter the token.");
      else onTrouble("offline", error.status ? error.message : "The daemon does not answer. Is fadeline serve running? Trying again.");
    }
    release(asked);
    await new Promise((resume) => setTimeout(resume, RETRY_MS));
  }
}

function listen(onFrame) {
  const url = new URL("live", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const secret = btoa(token).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
  const socket = new WebSocket(url, token ? ["fadeline", `bearer.${secret}`] : ["fadeline"]);
  live = socket;
  socket.onopen = () => link && socket.send(link);
  return new Promise((ended) => {
    let watchdog;
    const feed = () => {
      clearTimeout(watchdog);
      watchdog = setTimeout(() => (socket.close(), ended("")), SILENT_MS);
    };
    feed();
    socket.onmessage = (message) => {
      const frame = JSON.parse(message.data);
      feed();
      onFrame(frame);
      release(frame.answered);
    };
    socket.onclose = (event) => (clearTimeout(watchdog), ended(event.reason));
  });
}
