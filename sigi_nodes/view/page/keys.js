// Driving by keys and by touch. A direction counts only while it is held, and can be seen to be.

const DIRECTIONS = {
  KeyW: "forward", KeyS: "back", KeyA: "left", KeyD: "right",
  ArrowUp: "forward", ArrowDown: "back", ArrowLeft: "left", ArrowRight: "right",
};

export class Keys {
  #held = new Map(); // from a key or a finger to its direction
  #enabled = false;

  constructor(pad, changed) {
    this.buttons = [...pad.querySelectorAll("[data-key]")];
    this.changed = changed;
    addEventListener("keydown", (event) => {
      const typing = event.target.matches?.("select, input:not([type=checkbox])");
      // With a modifier down, some systems never report that the other keys went up.
      if (event.ctrlKey || event.metaKey || event.altKey || ["Space", "Escape"].includes(event.code)) {
        this.release();
      } else if (this.#enabled && event.code in DIRECTIONS && !typing) {
        event.preventDefault();
        if (!event.repeat) this.#press(event.code, DIRECTIONS[event.code]);
      }
    });
    addEventListener("keyup", (event) => this.#lift(event.code));
    for (const button of this.buttons) {
      button.addEventListener("pointerdown", (event) => {
        if (event.button === 0) this.#press(event.pointerId, button.dataset.key);
      });
      for (const end of ["pointerup", "pointercancel", "pointerleave"]) {
        button.addEventListener(end, (event) => this.#lift(event.pointerId));
      }
    }
    pad.addEventListener("contextmenu", (event) => event.preventDefault()); // a long touch
    addEventListener("contextmenu", (event) => event.defaultPrevented || this.release());
    for (const away of ["blur", "pagehide"]) addEventListener(away, () => this.release());
    document.addEventListener("visibilitychange", () => this.release());
  }

  // Disabling lets go of everything, so that driving never resumes without a new press.
  enable(enabled) {
    this.#enabled = enabled;
    for (const button of this.buttons) button.disabled = !enabled;
    if (!enabled) this.release();
  }

  release() {
    for (const holder of [...this.#held.keys()]) this.#lift(holder);
  }

  // Return -1, 0 or 1 for the speed and for the turn.
  signs() {
    const held = new Set(this.#held.values());
    return [held.has("forward") - held.has("back"), held.has("left") - held.has("right")];
  }

  #press(holder, direction) {
    if (!this.#enabled) return;
    this.#held.set(holder, direction);
    this.#show();
  }

  #lift(holder) {
    if (this.#held.delete(holder)) this.#show();
  }

  #show() {
    const held = new Set(this.#held.values());
    for (const button of this.buttons) button.classList.toggle("held", held.has(button.dataset.key));
    this.changed();
  }
}
