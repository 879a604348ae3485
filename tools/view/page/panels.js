// The panels beside the map: services, the picked node, and defects.

import { html, svg } from "./dom.js";
import { age, bitRate, counted, frameRate } from "./units.js";

/** @import { Controls } from "./controls" */
/** @import { Flow, Member, Picture, Protection, Service } from "./picture" */

/** How many pictures a sparkline spans. */
const SAMPLES = 80;

/** @type {Map<string, number[]>} */
let rates = new Map();

/** @type {(service: Service, flow: Flow) => string} */
const keyOf = (service, flow) => `${service.name} ${flow.from}`;

/**
 * Adds a picture's rates to the sparklines.
 * @param {Picture} picture
 */
export function noteRates(picture) {
  const flows = picture.services.items.flatMap((service) => service.flows.map((flow) => ({ service, flow })));
  rates = new Map(
    flows.map(({ service, flow }) => {
      const earlier = rates.get(keyOf(service, flow)) ?? [];
      return [keyOf(service, flow), flow.rate ? [...earlier, flow.rate.frames].slice(-SAMPLES) : earlier];
    }),
  );
}

/** @param {number[]} samples */
function sparkline(samples) {
  const [top, first] = [Math.max(1, ...samples), SAMPLES - samples.length];
  const points = samples.map((rate, at) => `${first + at},${(19 - (rate / top) * 16).toFixed(1)}`).join(" ");
  return svg(
    "svg",
    { class: "spark", viewBox: `0 0 ${SAMPLES - 1} 20`, "aria-hidden": true },
    svg("polygon", { points: `${first},20 ${points} ${SAMPLES - 1},20` }),
    svg("polyline", { points }),
  );
}

/** @type {(count: number, where: string) => Element | false} */
const more = (count, where) => count > 0 && html("p", { class: "quiet" }, `${count} more; ${where} lists all.`);

/**
 * @param {Picture} picture
 * @param {Controls} controls
 */
export function drawServices({ services, members }, controls) {
  /** @param {string} id */
  const label = (id) => members.find((member) => member.id === id)?.label ?? id;
  /** @type {(service: Service, flow: Flow) => Element} */
  const drawFlow = (service, flow) =>
    html(
      "span",
      { class: "flow" },
      html(
        "span",
        { class: flow.is_lost ? "way bad" : "way", "data-from": flow.from },
        flow.hops.map(label).join(" › ") + (flow.is_lost ? " ✕ lost" : ""),
      ),
      sparkline(rates.get(keyOf(service, flow)) ?? []),
      html(
        "span",
        { class: "rate" },
        flow.rate ? frameRate(flow.rate.frames) : "no rate",
        html("small", {}, flow.rate && bitRate(flow.rate.bits)),
      ),
    );
  /** @param {Service} service */
  const drawService = (service) =>
    html(
      "button",
      {
        class: "service",
        type: "button",
        "aria-pressed": service.name === controls.service,
        press: () => controls.pickService(service.name),
      },
      html("strong", {}, service.name, service.name === controls.service && html("small", {}, " on the map")),
      ...service.flows.map((flow) => drawFlow(service, flow)),
    );
  return [
    ...services.items.map(drawService),
    services.items.length === 0 && html("p", { class: "quiet" }, "None."),
    more(services.more, "switchback show services"),
  ];
}

/**
 * @param {Protection} protection
 * @param {string | undefined} node Where commands go, if any can be given.
 * @param {Controls} controls
 */
function drawProtection({ name, kind, state, is_at_rest, restores_in, facts, commands }, node, controls) {
  const buttons = commands.map(({ verb, argument, is_open }) =>
    html(
      "button",
      {
        type: "button",
        // Pressing it still asks, so that the node can say why not.
        "aria-disabled": !is_open,
        "data-command": [verb, argument].join(" ").trim(),
        press: () => node && controls.act({ do: "command", node, name, verb, argument }),
      },
      [verb, argument].join(" "),
    ),
  );
  return html(
    "article",
    { class: "protection" },
    html("h3", {}, name, " ", html("small", {}, kind)),
    html(
      "dl",
      {},
      html("dt", {}, "State"),
      html(
        "dd",
        { class: is_at_rest ? "" : "held" },
        state,
        restores_in !== null && `, ${age(restores_in + 0.99)} left`,
      ),
      ...facts.flatMap(([term, text]) => [html("dt", {}, term), html("dd", {}, text)]),
    ),
    node && html("div", { class: "commands", role: "group", "aria-label": `Commands for ${name}` }, ...buttons),
  );
}

/**
 * @param {Picture} picture
 * @param {Controls} controls
 */
export function drawNode({ members, is_lab }, controls) {
  const member = members.find(({ id }) => id === controls.node);
  if (!member) return [html("h2", { id: "node-title" }, "No node")];
  const { id, label, kind, status } = member;
  const isOn = kind === "node";
  const power = () => controls.act({ do: isOn ? "fail" : "restore", node: id });
  const protections = status?.protections ?? { items: [], more: 0 };
  const nothing = isOn ? "No group or ring is here." : kind === "off" ? "It is powered off." : "It does not answer.";
  return [
    html(
      "div",
      { class: "heading" },
      html("h2", { id: "node-title" }, `Node ${label} `, html("small", {}, status && `${status.engine} engine`)),
      is_lab && html("button", { type: "button", id: "power", press: power }, isOn ? "Power off" : "Power on"),
    ),
    html(
      "div",
      { class: "scrolls" },
      ...protections.items.map((protection) => drawProtection(protection, is_lab ? id : undefined, controls)),
      protections.items.length === 0 && html("p", { class: "quiet" }, nothing),
      more(protections.more, "switchback show groups"),
    ),
  ];
}

/** @param {Picture} picture */
export function drawDefects({ members }) {
  /** @param {Member} member */
  const items = ({ label, status }) =>
    [...(status?.defects.items ?? []), ...(status?.defects.more ? [`and ${status.defects.more} more`] : [])].map(
      (text) => html("li", {}, html("b", {}, label), html("span", {}, text)),
    );
  const all = members.flatMap(items);
  return all.length > 0 ? html("ul", { class: "scrolls" }, ...all) : html("p", { class: "quiet" }, "None.");
}

/**
 * The state of the whole in a few words, and its class.
 * @param {Picture} picture
 * @returns {[string, string]}
 */
export function health({ members, services }) {
  const down = services.items.filter((service) => service.flows.some((flow) => flow.is_lost)).length;
  if (down > 0) return [`✕ ${counted(down, "service")} down`, "bad"];
  const isAmiss = members.some(
    ({ kind, status }) =>
      kind === "off" ||
      kind === "silent" ||
      status?.ready === false ||
      status?.protections.items.some((protection) => !protection.is_at_rest),
  );
  if (isAmiss) return ["▲ Protection is not at rest", "held"];
  const alarms = members.reduce((sum, { status }) => sum + (status?.alarms ?? 0), 0);
  return alarms > 0 ? [`▲ ${counted(alarms, "node alarm")}`, "held"] : ["✓ All paths up, protection at rest", "good"];
}
