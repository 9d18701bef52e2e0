using Npgsql;
using NpgsqlTypes;

namespace AsyncDb.Tests.Oracles;

/// <summary>The parameters with which Npgsql does what the manual says of AsyncDb's arguments.</summary>
internal static class EquivalentParameters
{
    public static NpgsqlParameter[] Of(Sql sql, PostgresSession session)
    {
        NpgsqlParameter[] parameters = [.. sql.Arguments.Select(Of)];
        if (!sql.Values.Any(value => value is string[]) || !IsMismatch(InferTypes(sql, parameters, session).Refusal))
        {
            return parameters;
        }

        // Where text[] does not fit, strings make the array that their place calls for. They never make anything but an array.
        NpgsqlParameter[] untyped = [.. sql.Arguments.Select(argument => argument is { Value: string[] items, Symbol: not PostgresValues.Open }
            ? Untyped(Literal(items))
            : Of(argument))];
        var (types, refusal) = InferTypes(sql, untyped, session);
        var fitted = untyped;
        if (refusal is null)
        {
            fitted = [.. parameters.Select((typed, index) => types[index].EndsWith("[]", StringComparison.Ordinal) ? untyped[index] : typed)];
            refusal = InferTypes(sql, fitted, session).Refusal;
        }

        // If nothing fits, the first error is the one that is reported.
        return IsMismatch(refusal) || refusal is PostgresErrorCodes.AmbiguousFunction or PostgresErrorCodes.IndeterminateDatatype
            ? parameters
            : fitted;
    }

    private static bool IsMismatch(string sqlState) => sqlState is PostgresErrorCodes.DatatypeMismatch or PostgresErrorCodes.UndefinedFunction;

    private static NpgsqlParameter Of(Argument argument) => argument.Value switch
    {
        null or string or char when argument.Symbol == PostgresValues.Open =>
            new() { NpgsqlDbType = NpgsqlDbType.Text, Value = (object)argument.Value?.ToString() ?? DBNull.Value },
        null or string or char => Untyped(argument.Value?.ToString()),
        var value => new() { Value = value },
    };

    private static NpgsqlParameter Untyped(string text) => new() { NpgsqlDbType = NpgsqlDbType.Unknown, Value = (object)text ?? DBNull.Value };

    private static string Literal(string[] items) =>
        $"{{{string.Join(',', items.Select(item => item is null ? "NULL" : $"\"{item.Replace("\\", "\\\\").Replace("\"", "\\\"")}\""))}}}";

    /// <summary>Asks the server for the parameters' types, without harm to a transaction.</summary>
    private static (string[] Types, string Refusal) InferTypes(Sql sql, NpgsqlParameter[] parameters, PostgresSession session)
    {
        var isGuarded = session.Attempt(Sql.Command("savepoint inferring"));
        try
        {
            session.Run($"prepare inferring({string.Join(", ", parameters.Select(parameter => parameter.DataTypeName))}) as {sql.Numbered("$")}");
            var types = session.Run("select parameter_types::text[] from pg_prepared_statements where name = 'inferring'").Rows[0][0];
            session.Run("deallocate inferring");
            return ((string[])types, null);
        }
        catch (PostgresException refusal)
        {
            return (null, refusal.SqlState);
        }
        finally
        {
            if (isGuarded)
            {
                session.Run("rollback to inferring; release inferring");
            }
        }
    }
}
