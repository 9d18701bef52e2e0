using System.Net.Sockets;

namespace AsyncDb.Tests.Support;

/// <summary>PgBouncer in transaction mode, in front of every database of one server.</summary>
internal sealed class PgBouncer : IDisposable
{
    private readonly ServerFolder _folder = new("pgbouncer");
    private readonly PostgresServer _server;

    private PgBouncer(PostgresServer server) => _server = server;

    public int Port { get; } = ServerFolder.FreePort();

    public string Log => File.ReadAllText(_folder.PathOf("pgbouncer.log"));

    /// <summary>Each setting is a line of the [pgbouncer] section.</summary>
    public static PgBouncer Start(PostgresServer server, int poolSize = 2, params string[] settings)
    {
        var bouncer = new PgBouncer(server);
        try
        {
            bouncer.Launch(poolSize, settings);
            return bouncer;
        }
        catch
        {
            bouncer.Dispose();
            throw;
        }
    }

    public string Dsn(string database = "postgres") => _server.Dsn(database, Port);

    public void Dispose() => _folder.Dispose();

    private void Launch(int poolSize, string[] settings)
    {
        File.WriteAllText(_folder.PathOf("users.txt"), $"\"{PostgresServer.User}\" \"{_server.Password}\"\n");
        File.WriteAllText(_folder.PathOf("pgbouncer.ini"), $"""
            [databases]
            * = host={PostgresServer.Host} port={_server.Port}

            [pgbouncer]
            listen_addr = {PostgresServer.Host}
            listen_port = {Port}
            unix_socket_dir =
            auth_type = scram-sha-256
            auth_file = {_folder.PathOf("users.txt")}
            pool_mode = transaction
            default_pool_size = {poolSize}
            logfile = {_folder.PathOf("pgbouncer.log")}
            pidfile = {_folder.PathOf("pgbouncer.pid")}
            {string.Join('\n', settings)}

            """);
        ServerFolder.Run(ServerFolder.FindProgram("pgbouncer", "/usr/sbin"), "--daemon", _folder.PathOf("pgbouncer.ini"));
        if (!SpinWait.SpinUntil(IsListening, TimeSpan.FromMinutes(1)))
        {
            throw new TimeoutException($"PgBouncer did not start:\n{Log}");
        }
    }

    private bool IsListening()
    {
        try
        {
            using var probe = new TcpClient(PostgresServer.Host, Port);
            return File.Exists(_folder.PathOf("pgbouncer.pid"));
        }
        catch (SocketException)
        {
            return false;
        }
    }
}
