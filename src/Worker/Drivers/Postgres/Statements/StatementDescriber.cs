using System.Globalization;
using AsyncDb.Worker.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Describes a statement's columns without running it.</summary>
internal sealed class StatementDescriber(Backend backend)
{
    private const string Savepoint = "asyncdb_describe";

    /// <param name="statement">The statement.</param>
    /// <param name="lastRun">What ran last, whose argument types count if it is the same statement.</param>
    public ColumnDetails[] Describe(SqlStatement statement, PreparedStatement? lastRun)
    {
        backend.Ready();
        var isGuarded = backend.Link.Status == 'T';
        if (isGuarded)
        {
            backend.Run("savepoint " + Savepoint);
        }

        ErrorInfo? error = null;
        ColumnDetails[] columns = [];
        try
        {
            using var region = backend.Setup.Interrupter.Allow();
            var types = lastRun?.Sql == statement.Text ? lastRun.ArgumentTypes : new uint[statement.Slots.Length];
            columns = Details(new StatementPreparer(backend).Prepare(statement.Text, types, keep: false));
        }
        catch (ServerErrorException failure)
        {
            error = backend.ErrorOf(failure.Error, statement);
        }
        catch (RequestException failure)
        {
            error = failure.Error;
        }

        if (isGuarded)
        {
            backend.Run($"rollback to {Savepoint}; release {Savepoint}");
        }

        return error is null ? columns : throw new RequestException(error);
    }

    private static string Place(Field field) => string.Create(CultureInfo.InvariantCulture, $"'{field.Table}',{field.Number}");

    private ColumnDetails[] Details(PreparedStatement prepared)
    {
        var fields = prepared.Fields ?? [];
        var places = fields.Where(field => field.Table != 0).Select(field => $"({Place(field)})").ToList();
        List<string?[]> required = [];
        if (places.Count > 0)
        {
            backend.Run($"select attrelid, attnum from pg_catalog.pg_attribute where attnotnull and (attrelid, attnum) in ({string.Join(',', places)})", required);
        }

        return
        [
            .. fields.Select((field, i) => new ColumnDetails(
                field.Name,
                prepared.Columns.Types[i],
                field.Table == 0 ? null : !required.Exists(row => $"'{row[0]}',{row[1]}" == Place(field)),
                field.Precision,
                field.Scale)),
        ];
    }
}
