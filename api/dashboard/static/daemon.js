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

export function chooseLink(name) {
  link = name;
  if (live?.readyState === WebSocket.OPEN) live.send(link);
}

export const hasToken = () => token !== "";

/** A body that is text is sent as it is. Resolves to the reply; rejects with the daemon's reason and, if it answered, its `status`. */
export async function request(method, route, body) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`v1/${route}`, { method, headers, body: typeof body === "object" ? JSON.stringify(body) : body });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.detail), { status: response.status });
  return reply;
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
    socket.onmessage = (message) => (feed(), onFrame(JSON.parse(message.data)));
    socket.onclose = (event) => (clearTimeout(watchdog), ended(event.reason));
  });
}
