import "uplot/dist/uPlot.min.css";
import "../ui.css";
import "./styles/base.css";
import "./styles/layout.css";
import "./styles/parts.css";
import { render } from "preact";
import { App } from "./app.js";
import { takeTokenFromLink } from "./session.js";
import { applyTheme } from "./theme.js";

takeTokenFromLink();
addEventListener("hashchange", takeTokenFromLink);
applyTheme();
render(<App />, document.body.appendChild(document.createElement("div")));
