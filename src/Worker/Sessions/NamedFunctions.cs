using System.Data;
using System.Globalization;
using AsyncDb.Worker.Drivers;
using AsyncDb.Worker.Functions;

namespace AsyncDb.Worker.Sessions;

/// <summary>Calls the drivers' own functions.</summary>
internal static class NamedFunctions
{
    public static object? Call(Driver driver, string name, object?[] arguments, bool isShared)
    {
        DriverFunction[] known =
        [
            .. driver.Functions,
            new("quote", 1, 1, values => driver.Quote(values[0])),
            DriverFunction.OfText("quote_identifier", driver.QuoteIdentifier),
            DriverFunction.OfText("describe", sql => StatementAttributes.Describe(driver, sql)),
            new("schema", 1, 16, values => Schema(driver, DriverFunction.Text("schema", values, 0), [.. values[1..].Select(value => value?.ToString())])),
        ];
        var function = Array.Find(known, candidate => candidate.Name == name) ?? throw RequestException.Usage(
            $"{driver.Name} has no function '{name}'. The known ones are {string.Join(", ", known.Select(candidate => candidate.Name))}.");
        if (isShared && function.InsteadOnPool is { } remedy)
        {
            throw RequestException.Usage(
                $"The function {name} applies to one session, and a pool's callers share several. Call it on a handle from LeaseAsync, or {remedy}.");
        }

        FunctionArguments.CheckCount(name, arguments.Length, function.MinArguments, function.MaxArguments);
        return function.Call(arguments);
    }

    /// <summary>A collection of the provider's <c>GetSchema</c>: the columns' names, their type codes, and then each row.</summary>
    private static object?[] Schema(Driver driver, string collection, string?[] restrictions)
    {
        driver.BeforeAppCode();
        try
        {
            using var table = driver.Connection.GetSchema(collection, restrictions);
            var columns = table.Columns.Cast<DataColumn>().ToList();
            var types = columns.ConvertAll(column => Type.GetTypeCode(column.DataType));
            return
            [
                columns.Select(column => column.ColumnName).ToArray(),
                types.Select(type => type.ToString()).ToArray(),
                .. table.Rows.Cast<DataRow>().Select(row => row.ItemArray.Select((cell, index) => Plain(cell, types[index])).ToArray()),
            ];
        }
        catch (Exception refusal) when (refusal is ArgumentException or NotSupportedException)
        {
            throw RequestException.Usage(refusal.Message);
        }
        finally
        {
            driver.AfterAppCode();
        }
    }

    private static object? Plain(object? cell, TypeCode type) =>
        cell is DBNull ? null : type == TypeCode.Object ? cell?.ToString() : Convert.ChangeType(cell, type, CultureInfo.InvariantCulture);
}
