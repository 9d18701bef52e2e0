using AsyncDb.Ado.Commands;
using AsyncDb.Ado.Sessions;
using AsyncDb.Protocol;
using AsyncDb.Results;

namespace AsyncDb.Ado.Reading;

/// <summary>What the worker's <c>describe</c> says about a statement's columns.</summary>
internal sealed class Description(IDictionary<string, object?> attributes)
{
    public int Count => ((Array)attributes["NAME"]!).Length;

    public ResultShape Shape => new([.. Enumerable.Range(0, Count).Select(column => new ResultColumn(Text("NAME", column)!, Text("TYPE", column)!))]);

    public static async ValueTask<Description> FetchAsync(SessionRoute route, string sql, Execution execution, Waiter waiter)
    {
        var answer = await route.RunAsync(SessionNeed.None, FrameType.DriverFunction, "describe", [sql], execution, waiter).ConfigureAwait(false);
        return new Description((IDictionary<string, object?>)answer.Value!);
    }

    public string? Text(string name, int column) => (string?)((Array)attributes[name]!).GetValue(column);

    public bool? Flag(string name, int column) => (bool?)((Array)attributes[name]!).GetValue(column);
}
