using System.Xml.Linq;

namespace AsyncDb.Bench.Harness;

/// <summary>The ratios that have a target, as bars from 1 on a logarithmic axis.</summary>
internal static class Chart
{
    private const int RowHeight = 38;
    private const int Top = 44;
    private const int Width = 860;
    private const int One = 740;
    private const int PixelsPerDecade = 200;

    private static readonly XNamespace Svg = "http://www.w3.org/2000/svg";

    public static string Draw(List<Measurement> measurements)
    {
        var rows = measurements.FindAll(measurement => measurement.Workload.Target is not null);
        var bottom = Top + (rows.Count * RowHeight);
        return Element(
            "svg",
            [("width", Width), ("height", bottom + 30), ("font-family", "sans-serif"), ("font-size", 13)],
            Box(0, 0, Width, bottom + 30, "white"),
            Text(10, 24, "AsyncDb's time divided by the peer's. Left of 1 is faster.", "start", "#222"),
            ((double[])[0.01, 0.03, 0.1, 0.3, 1, 3]).Select(tick => (XElement[])
                [Box(X(tick), Top, 1, bottom - Top, tick == 1 ? "#444" : "#ddd"), Text(X(tick), bottom + 18, $"{tick}", "middle", "#666")]),
            rows.Select((measurement, index) => Row(measurement, Top + (index * RowHeight)))) + "\n";
    }

    private static XElement[] Row(Measurement measurement, int y)
    {
        var x = X(measurement.Ratio);
        return
        [
            Text(10, y + 16, measurement.Workload.Title.Replace("`", "", StringComparison.Ordinal), "start", "#222"),
            Text(10, y + 31, $"against {measurement.Peer!.Contender.Name.Replace("`", "", StringComparison.Ordinal)}", "start", "#777"),
            Box(Math.Min(x, One), y + 9, Math.Max(Math.Abs(x - One), 1), 20, measurement.Ratio <= 1 ? "#4a90c2" : "#d98c3f"),
            Text(Math.Min(x, One) - 6, y + 24, Tables.Number(measurement.Ratio, 2), "end", "#222"),
        ];
    }

    private static int X(double ratio) => One + (int)(Math.Log10(Math.Clamp(ratio, 0.01, 3.5)) * PixelsPerDecade);

    private static XElement Box(int x, int y, int width, int height, string colour) =>
        Element("rect", [("x", x), ("y", y), ("width", width), ("height", height), ("fill", colour)]);

    private static XElement Text(int x, int y, string text, string anchor, string colour) =>
        Element("text", [("x", x), ("y", y), ("text-anchor", anchor), ("fill", colour)], text);

    private static XElement Element(string name, (string Name, object Value)[] attributes, params object[] content) =>
        new(Svg + name, attributes.Select(attribute => new XAttribute(attribute.Name, attribute.Value)), content);
}
