// The messages beside the controls. Each one is removed when its cause may have ended.

const shown = new Map();
let situation = {};

/** What the daemon's refusals and results depend on, apart from the text that was typed. */
function situationOf({ started_at: startedAt, status, models, channel, radio, scenario, recording }) {
  const phase = ["stopped", "reconnecting"].includes(status.state) && status.state;
  const settings = [channel.model, channel.frozen, channel.shadowing_db, channel.delay_spread_ns, radio.rx_gain_db, radio.rx_carrier_hz, radio.tx_full_scale_dbm];
  return { daemon: JSON.stringify([startedAt, models]), state: JSON.stringify([startedAt, phase, scenario.running, recording?.state, settings]) };
}

export function clear(line) {
  line.replaceChildren();
  line.classList.remove("refusal");
  shown.delete(line);
}

/** Shows texts and elements until the daemon's `state` changes, or until another `daemon` runs or its models change. */
export function say(line, parts, until = "state") {
  clear(line);
  line.append(...parts);
  shown.set(line, [until, situation[until]]);
}

/** Wrong text stays wrong until it is edited. Any other refusal depends on the daemon's state. */
export function refuse(line, error, text = error.message, isTyped = true) {
  say(line, [text], isTyped && [undefined, 413, 422].includes(error.status) ? "daemon" : "state");
  line.classList.add("refusal");
}

/** Without a frame, the daemon is offline. */
export function expireMessages(frame) {
  situation = frame ? situationOf(frame) : { ...situation, state: "offline" };
  for (const [line, [until, then]] of shown) if (situation[until] !== then) clear(line);
}
