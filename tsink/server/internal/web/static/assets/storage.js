// What the browser keeps. Where storage is forbidden the page works, and forgets.

/** @typedef {'localStorage' | 'sessionStorage'} Area */

/** @param {Area} area @param {string} key */
export function recall(area, key) {
  try {
    return window[area].getItem(`tsink.${key}`) ?? '';
  } catch {
    return '';
  }
}

/** @param {Area} area @param {string} key @param {string} value the empty string removes it */
export function keep(area, key, value) {
  try {
    if (value) window[area].setItem(`tsink.${key}`, value);
    else window[area].removeItem(`tsink.${key}`);
  } catch {
    // The value holds until the page is left.
  }
}
