// adalloc's tag asks for a page's ads, draws them, and reports what was shown.
//
//   <div id="top" data-adalloc="728x90 970x250"></div>
//   <script async src="https://ads.example.com/v1/tag.js" data-book="site"></script>
(() => {
  "use strict";
  const script = document.currentScript;
  const api = new URL(".", script.src).href;
  const { book, user, features, timeout = 800, headerTimeout = 1000 } = script.dataset;
  const ID_KEY = "adalloc_id";
  const SANDBOX = "allow-scripts allow-popups allow-popups-to-escape-sandbox";
  const BLANK = '<!doctype html><body style="margin:0;overflow:hidden">';
  const FRESH_MS = 50 * 60_000;
  const latest = new WeakMap(); // For each element, the last request that it was part of.

  const randomId = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

  // Gives what `start` passes on, or nothing if that fails or is late.
  const within = (milliseconds, start) =>
    new Promise((resolve) => {
      setTimeout(resolve, milliseconds);
      Promise.resolve(resolve).then(start).catch((error) => resolve(warn(error)));
    });

  const warn = (error) => console.warn("adalloc:", error);

  function attempt(action) {
    try {
      return action();
    } catch (error) {
      return warn(error);
    }
  }

  const readFeatures = (json) => attempt(() => JSON.parse(json || "{}"));

  // A consent tool that has not answered in time counts as a refusal.
  async function readConsent() {
    const listen = (tool, start) => tool && within(Number(headerTimeout), start);
    const [tcf, gpp, usp] = await Promise.all([
      listen(window.__tcfapi, (done) =>
        __tcfapi("addEventListener", 2, (data) => {
          if (data?.gdprApplies === false || /tcloaded|complete/.test(data?.eventStatus)) done(data);
        })),
      listen(window.__gpp, (done) =>
        __gpp("addEventListener", (event) => {
          if (event?.pingData?.signalStatus === "ready") done(event.pingData);
        })),
      listen(window.__uspapi, (done) => __uspapi("getUSPData", 1, done)),
    ]);
    const regs = { gpp: gpp?.gppString, gpp_sid: gpp?.applicableSections, ext: {} };
    regs.us_privacy = usp?.uspString;
    if (window.__tcfapi) regs.gdpr = tcf?.gdprApplies === false ? 0 : 1;
    if (navigator.globalPrivacyControl) regs.ext.gpc = "1";
    const isUnknown = (window.__tcfapi && !tcf) || (window.__gpp && !gpp);
    const isRefused = regs.ext.gpc || (regs.gdpr && !tcf?.purpose?.consents?.[1]);
    if (isRefused && !isUnknown) attempt(() => localStorage.removeItem(ID_KEY));
    return { regs, consent: tcf?.tcString, hasNoId: isUnknown || isRefused };
  }

  // Gives each element's best header bid. A placement's id is its ad unit's code.
  async function runHeaderAuction(elements) {
    if (!window.pbjs) return [];
    const adUnitCodes = elements.map((element) => element.id);
    await within(Number(headerTimeout) + 500, (done) =>
      (pbjs.que ||= []).push(() =>
        pbjs.requestBids({ adUnitCodes, timeout: Number(headerTimeout), bidsBackHandler: done })));
    return adUnitCodes.map((code) => attempt(() => pbjs.getHighestCpmBids(code)[0]));
  }

  function describe(element, headerBid) {
    const sizes = [...element.dataset.adalloc.matchAll(/(\d+)\s*[x×]\s*(\d+)/gi)];
    const floor = Number(element.dataset.floor) || 0;
    return {
      id: element.id,
      banner: { format: sizes.map(([, w, h]) => ({ w: Number(w), h: Number(h) })) },
      bidfloor: Math.max(headerBid?.cpm || 0, floor),
      bidfloorcur: headerBid?.currency,
      ext: { data: readFeatures(element.dataset.features) },
    };
  }

  // An id of the tag's own is kept only once the service has found that consent allows it.
  async function ask(imp, { regs, consent, hasNoId }) {
    const id = hasNoId ? null : user || attempt(() => localStorage.getItem(ID_KEY) || randomId());
    const site = { page: location.href, ext: { data: readFeatures(features) } };
    const response = await fetch(`${api}books/${book}/openrtb`, {
      method: "POST",
      credentials: "omit",
      body: JSON.stringify({ id: randomId(), imp, site, regs, user: { id, consent } }),
    });
    const reply = await response.json();
    if (!response.ok) throw new Error(reply.detail);
    if (reply.nbr) warn("this browser is a listed bot, so it gets no ads");
    if (id && !user) {
      attempt(() =>
        reply.ext?.uses_id ? localStorage.setItem(ID_KEY, id) : localStorage.removeItem(ID_KEY));
    }
    return reply;
  }

  function report(kind, token) {
    const options = { mode: "no-cors", credentials: "omit", keepalive: true };
    if (token) fetch(`${api}events/${kind}/${token}`, options).catch(warn);
  }

  function addFrame(element, width, height, properties) {
    const frame = Object.assign(document.createElement("iframe"), { width, height, ...properties });
    frame.title = "Advertisement";
    frame.style.cssText = "display:block;border:0;margin:auto";
    element.replaceChildren(frame);
    return frame;
  }

  // Our markup has the impression's pixel in it. Prebid.js draws its bids as it always does.
  function draw(element, bid, headerBid, token) {
    let frame;
    element.querySelector(":scope > iframe[title=Advertisement]")?.remove();
    if (bid) {
      frame = addFrame(element, bid.w, bid.h, { sandbox: SANDBOX, srcdoc: BLANK + bid.adm });
    } else {
      report("market", token);
      if (headerBid) {
        frame = addFrame(element, headerBid.width, headerBid.height);
        const page = frame.contentDocument;
        page.write(BLANK); // Some browsers replace a frame's first document if it is left empty.
        page.close();
        pbjs.renderAd(page, headerBid.adId);
      }
    }
    if (frame || element.offsetHeight) whenViewable(frame || element, () => report("viewable", token));
    element.dataset.adallocDrawn = bid ? "deal" : headerBid ? "header" : "none";
    const detail = { drawn: element.dataset.adallocDrawn, deal: bid?.dealid };
    element.dispatchEvent(new CustomEvent("adalloc", { bubbles: true, detail }));
  }

  // A placement that is hidden is not drawn until it shows, nor a lazy one until it is near.
  function whenDrawable(element, action) {
    const isLazy = "lazy" in element.dataset;
    if (!isLazy && element.getClientRects().length) return action();
    const observer = new IntersectionObserver((entries) => {
      if (!entries.some((entry) => entry.isIntersecting)) return;
      observer.disconnect();
      action();
    }, { rootMargin: "200px" });
    observer.observe(element);
  }

  // Half of it must be on screen for a second on end, in a tab that is showing.
  function whenViewable(element, action) {
    let timer, isOnScreen;
    const restart = () => {
      clearTimeout(timer);
      if (isOnScreen && !document.hidden) timer = setTimeout(finish, 1000);
    };
    const finish = () => {
      observer.disconnect();
      document.removeEventListener("visibilitychange", restart);
      action();
    };
    const observer = new IntersectionObserver((entries) => {
      isOnScreen = entries.at(-1).intersectionRatio >= 0.5;
      restart();
    }, { threshold: 0.5 });
    observer.observe(element);
    document.addEventListener("visibilitychange", restart);
  }

  // Fills these elements, or else all the placements that have not been asked for yet.
  async function fill(given) {
    const all = [...document.querySelectorAll("[data-adalloc]")];
    const elements = given ? [...given] : all.filter((element) => !latest.has(element));
    if (!elements.length) return;
    for (const element of elements) {
      element.id ||= `adalloc-${all.indexOf(element) + 1}`;
      latest.set(element, elements);
    }
    const [headerBids, consent] = await Promise.all([runHeaderAuction(elements), readConsent()]);
    const imp = elements.map((element, at) => describe(element, headerBids[at]));
    const reply = await within(Number(timeout), (done) => ask(imp, consent).then(done));
    const bids = reply?.seatbid[0]?.bid || [];
    const expiry = Date.now() + FRESH_MS;
    elements.forEach((element, at) => {
      const bid = bids.find(({ impid }) => impid === element.id);
      const token = reply?.ext?.tokens[element.id];
      whenDrawable(element, () => {
        if (latest.get(element) !== elements) return;
        if (Date.now() > expiry) fill([element]); // Its token is about to expire.
        else attempt(() => draw(element, bid, headerBids[at], token));
      });
    });
  }

  window.adalloc = { fill };
  (function start() {
    if (document.prerendering) document.addEventListener("prerenderingchange", start);
    else if (document.readyState === "loading") document.addEventListener("DOMContentLoaded", start);
    else fill();
  })();
})();
