using System.Text;
using AsyncDb.Processes;
using AsyncDb.Tests.Behaviour;
using AsyncDb.Tests.Support;
using Npgsql;

namespace AsyncDb.Tests.PostgresOnly;

internal sealed class NpgsqlVersionTests
{
    [TestCase("PerformPostgresCancellation")]
    [TestCase("ReadParameterStatus")]
    [TestCase("get_PendingPrependedResponses")]
    public async Task An_Npgsql_that_lacks_a_member_fails_the_connect_and_is_named(string member)
    {
        // A worker in a folder of its own, with an Npgsql in which the member has another name.
        using var folder = new TempFolder();
        foreach (var file in Directory.GetFiles(AppContext.BaseDirectory, "*.dll"))
        {
            File.Copy(file, folder.PathOf(Path.GetFileName(file)));
        }

        var library = File.ReadAllBytes(folder.PathOf("Npgsql.dll"));
        library[library.AsSpan().IndexOf(Encoding.ASCII.GetBytes($"\0{member}\0")) + 1] = (byte)'X';
        File.WriteAllBytes(folder.PathOf("Npgsql.dll"), library);
        string[] command = [.. WorkerCommand.Default.TakeWhile(word => word != "--depsfile"), folder.PathOf("AsyncDb.Worker.dll")];

        var error = await DbHandle.OpenAsync(PostgresServer.Shared.Dsn(), new() { Template = new() { Command = command } }).Fails(ErrorKind.Connect, Outcome.NotRun, member);
        Assert.That(error.Message, Does.Contain($"Npgsql {typeof(NpgsqlConnection).Assembly.GetName().Version.ToString(3)}"));
    }
}
