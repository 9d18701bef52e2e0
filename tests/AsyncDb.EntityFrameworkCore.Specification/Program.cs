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
try
{
    await new Runner(Console.Out).RunAsync(everyNth);
}
finally
{
    Store.DeleteAll();
}

return 0;
