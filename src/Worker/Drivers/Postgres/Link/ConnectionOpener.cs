using System.Net.Sockets;
using AsyncDb.Names;
using AsyncDb.Protocol;
using Npgsql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>Opens a worker's one connection, or says why it cannot be opened.</summary>
internal static class ConnectionOpener
{
    /// <summary>Also gives the role that the server was chosen for, if any.</summary>
    public static (NpgsqlConnection Connection, string? Role) Open(SessionSettings session)
    {
        string?[] secrets = [];
        IReadOnlyList<string> notes = [];
        try
        {
            ForgetEmptyVariables();
            var plan = new ConnectPlan(session.ConnectionString, new PostgresVariables(Environment.GetEnvironmentVariable));
            notes = plan.Notes;
            var builder = plan.Builder;
            var settings = builder.ConnectionStringBuilder;
            secrets = [settings.Password, settings.SslPassword];
            Adjust(settings);
            HostChoice.Adjust(settings, isPooled: session.Pooled is not null);

            // Statements need no catalog. It is read when one of the app's functions first asks for the connection.
            builder.ConfigureTypeLoading(static types => types.EnableTypeLoading(false));
            return (builder.Build().OpenConnection(), settings.TargetSessionAttributes);
        }
        catch (Exception failure) when (failure is not OutOfMemoryException)
        {
            var causes = failure.InnerException is AggregateException several ? several.InnerExceptions.ToArray() : [failure];
            var cause = string.Join("; ", causes.Select(one => Describe(one, secrets)).Distinct());
            var message = string.Join(' ', [$"Could not connect to {session.DisplayName}: {cause}.", .. notes]);
            throw new RequestException(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, message)
            {
                IsFatal = true,
                IsTransient = Array.Exists(causes, IsTransient),
                SqlState = causes.OfType<PostgresException>().FirstOrDefault()?.SqlState ?? PostgresErrorCodes.SqlClientUnableToEstablishSqlConnection,
            });
        }
    }

    private static void Adjust(NpgsqlConnectionStringBuilder settings)
    {
        settings.Pooling = false;
        settings.Enlist = false;
        settings.CommandTimeout = 0;
    }

    // To libpq an empty variable is as good as none. Npgsql would take it for a password, a zone or the name of a file.
    private static void ForgetEmptyVariables()
    {
        string[] readByNpgsql = ["PGPASSWORD", "PGPASSFILE", "PGSSLCERT", "PGSSLKEY", "PGSSLROOTCERT", "PGTZ", "PGTARGETSESSIONATTRS"];
        foreach (var name in readByNpgsql.Where(name => Environment.GetEnvironmentVariable(name) is ""))
        {
            Environment.SetEnvironmentVariable(name, null);
        }
    }

    // Npgsql counts a list with no host of the wanted role as final, but that is what a failover looks like.
    private static bool IsTransient(Exception failure) =>
        failure is NpgsqlException { IsTransient: true } or SocketException or TimeoutException
        || (failure.GetType() == typeof(NpgsqlException) && failure.Message.StartsWith("No suitable host", StringComparison.Ordinal));

    private static string Describe(Exception failure, string?[] secrets)
    {
        // The server never repeats a password, and hiding "postgres" in its message would give that one away.
        if (failure is PostgresException refusal)
        {
            return refusal.MessageText;
        }

        var root = failure.GetBaseException();
        var text = root == failure ? failure.Message : $"{failure.Message.TrimEnd('.')} ({root.Message.TrimEnd('.')})";
        foreach (var secret in failure is NpgsqlException or SocketException or RequestException ? [] : secrets)
        {
            text = string.IsNullOrEmpty(secret) ? text : text.Replace(secret, "***");
        }

        return text.TrimEnd('.');
    }
}
