// Draws the charts of difference.html that lie within `root`, with the functions of charts.js.
function drawDifference(root) {
  for (const element of root.querySelectorAll(".difference-chart")) {
    if (element.clientWidth) drawChart(element, JSON.parse(element.dataset.content));
  }
}
