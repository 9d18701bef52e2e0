using System.Net.Sockets;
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
        try
        {
            var builder = new NpgsqlDataSourceBuilder(session.ConnectionString);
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
            throw new RequestException(new ErrorInfo(ErrorKind.Connect, Outcome.NotRun, $"Could not connect to {session.DisplayName}: {cause}.")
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
        settings.ClientEncoding = "UTF8";
        settings.Encoding = "UTF8";

        // Npgsql's keep-alive is a query from a timer, which would cut into a statement of ours.
        if (settings.KeepAlive > 0 && settings.TcpKeepAliveTime == 0)
        {
            settings.TcpKeepAliveTime = settings.KeepAlive;
        }

        settings.KeepAlive = 0;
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
        foreach (var secret in failure is NpgsqlException or SocketException ? [] : secrets)
        {
            text = string.IsNullOrEmpty(secret) ? text : text.Replace(secret, "***");
        }

        return text.TrimEnd('.');
    }
}
