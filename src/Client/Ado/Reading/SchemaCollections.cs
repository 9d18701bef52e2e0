using System.Data;
using System.Diagnostics.CodeAnalysis;
using AsyncDb.Ado.Commands;
using AsyncDb.Protocol;

namespace AsyncDb.Ado.Reading;

/// <summary>Fetches the tables that <c>GetSchema</c> gives on the driver's own connection.</summary>
internal static class SchemaCollections
{
    [UnconditionalSuppressMessage("Trimming", "IL2057", Justification = "The names are those of primitive types.")]
    [UnconditionalSuppressMessage("Trimming", "IL2072", Justification = "A DataColumn reflects only over types that implement INullable.")]
    public static async ValueTask<DataTable> FetchAsync(AsyncDbConnection connection, string name, string?[]? restrictions, Waiter waiter)
    {
        ArgumentNullException.ThrowIfNull(name);
        connection.CheckOpen().CheckIdle();
        BufferedRequest answer;
        try
        {
            object?[] arguments = [name, .. restrictions ?? []];
            answer = await connection.Route.RunAsync(SessionNeed.None, FrameType.DriverFunction, "schema", arguments, connection.NewExecution(), waiter).ConfigureAwait(false);
        }
        catch (AsyncDbException refusal) when (refusal.Kind == ErrorKind.Usage)
        {
            throw new ArgumentException(refusal.Message, nameof(name), refusal);
        }

        var lines = ((Array)answer.Value!).Cast<Array>().Select(line => line.Cast<object?>().ToArray()).ToList();
        var table = new DataTable(name);
        foreach (var (column, type) in lines[0].Zip(lines[1]))
        {
            table.Columns.Add((string)column!, Type.GetType($"System.{type}")!);
        }

        lines[2..].ForEach(row => table.Rows.Add(row));
        return table;
    }
}
