using System.Diagnostics;
using System.Globalization;
using AsyncDb.Bench.Harness;

namespace AsyncDb.Bench.Peers;

/// <summary>A Perl process that does the work with AnyEvent::DBI and times itself.</summary>
internal sealed class AnyEventDbi : IDisposable
{
    public const string Name = "AnyEvent::DBI";

    private readonly Process _perl;
    private readonly int _workerId;

    public AnyEventDbi(string dsn, string user = "", string password = "")
    {
        _perl = Process.Start(new ProcessStartInfo("perl", [Path.Combine(AppContext.BaseDirectory, "Peers", "anyevent-dbi.pl"), dsn, user])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            Environment = { ["DBI_PASS"] = password },
        })!;
        _workerId = int.Parse(ReadLine(), CultureInfo.InvariantCulture);
    }

    /// <summary>A contender for one of the script's kinds of work: plain, key or insert.</summary>
    public Contender Contender(string kind, string sql, int callers, int rows, int? requests = null) => new(Name, round =>
    {
        (round.Elapsed, var slowest, var answer) = Ask(kind, requests ?? round.Operations, callers, rows, sql);
        round.SlowestPercent = requests is null ? slowest : null;
        return Task.FromResult(answer);
    })
    {
        IsExternal = true,
        Helpers = () => [_perl.Id, _workerId],
    };

    public (TimeSpan Time, long Answer) OpenAndAsk(string sql)
    {
        var (time, _, answer) = Ask("open", 1, 1, 1, sql);
        return (time, answer);
    }

    public void Dispose()
    {
        _perl.StandardInput.Close();
        _perl.WaitForExit();
        _perl.Dispose();
    }

    private (TimeSpan Elapsed, TimeSpan Slowest, long Answer) Ask(string kind, int operations, int callers, int rows, string sql)
    {
        _perl.StandardInput.WriteLine(string.Join('\t', kind, operations, callers, rows, sql));
        var figures = Array.ConvertAll(ReadLine().Split(' '), figure => decimal.Parse(figure, CultureInfo.InvariantCulture));
        return (TimeSpan.FromSeconds((double)figures[0]), TimeSpan.FromSeconds((double)figures[1]), (long)figures[2]);
    }

    private string ReadLine() => _perl.StandardOutput.ReadLine()
        ?? throw new InvalidOperationException("The AnyEvent::DBI peer ended. scripts/install-packages installs what it needs.");
}
