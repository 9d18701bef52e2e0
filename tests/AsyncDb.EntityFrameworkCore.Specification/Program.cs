using System.Diagnostics;
using System.Globalization;
using AsyncDb.EntityFrameworkCore.Specification;

if (args is not [("driver" or "asyncdb") and var side, .. var choices])
{
    Console.Error.WriteLine("Usage: driver|asyncdb [Class[/n] ...]   Runs the classes, or all; with /n, every nth test of one.");
    return 2;
}

Store.UsesAsyncDb = side == "asyncdb";
var everyNth = choices.Select(choice => choice.Split('/'))
    .ToDictionary(parts => parts[0], parts => parts is [_, var n] ? int.Parse(n, CultureInfo.InvariantCulture) : 1);

// A save whose batch fails is run command by command, so the tests alone would not show that batches work.
var batches = 0;
using var listener = new ActivityListener
{
    ShouldListenTo = source => source.Name == "AsyncDb",
    Sample = (ref options) => options.Name == "BATCH" ? ActivitySamplingResult.AllData : ActivitySamplingResult.None,
    ActivityStopped = span => Interlocked.Add(ref batches, span.Status == ActivityStatusCode.Error ? 0 : 1),
};
ActivitySource.AddActivityListener(listener);
try
{
    await new Runner(Console.Out).RunAsync(everyNth);
}
finally
{
    Store.DeleteAll();
}

Console.WriteLine($"batches\t{batches}");
return 0;
