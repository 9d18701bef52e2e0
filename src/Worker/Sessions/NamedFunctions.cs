using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;

namespace AsyncDb.Worker.Sessions;

/// <summary>Calls the drivers' own functions.</summary>
internal static class NamedFunctions
{
    public static object? Call(Driver driver, string name, object?[] arguments)
    {
        DriverFunction[] known =
        [
            .. driver.Functions,
            new("quote", 1, 1, values => driver.Quote(values[0])),
            DriverFunction.OfText("quote_identifier", driver.QuoteIdentifier),
            DriverFunction.OfText("describe", sql => StatementAttributes.Describe(driver, sql)),
        ];
        var function = Array.Find(known, candidate => candidate.Name == name) ?? throw RequestException.Usage(
            $"{driver.Name} has no function '{name}'. The known ones are {string.Join(", ", known.Select(candidate => candidate.Name))}.");
        FunctionArguments.CheckCount(name, arguments.Length, function.MinArguments, function.MaxArguments);
        return function.Call(arguments);
    }
}
