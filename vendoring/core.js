import htm from "htm";
import { h } from "preact";

export { createParser } from "eventsource-parser";
export { render } from "preact";
export { useEffect, useErrorBoundary, useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
export { default as uPlot } from "uplot";
export const html = htm.bind(h);
