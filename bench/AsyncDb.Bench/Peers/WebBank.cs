using System.Diagnostics;
using System.Globalization;
using AsyncDb.Bench.Banks;

namespace AsyncDb.Bench.Peers;

/// <summary>Starts the web service of bench/WebService, and calls it over loopback.</summary>
internal sealed class WebBank : IBank
{
    private readonly Process _service;
    private readonly HttpClient _http = new(new SocketsHttpHandler { UseProxy = false });

    /// <param name="kind">Which bank it serves.</param>
    /// <param name="database">What that bank opens. It goes through a pipe, since it may hold a password.</param>
    public WebBank(string kind, string database)
    {
        var built = new DirectoryInfo(AppContext.BaseDirectory);
        var program = Path.Combine(built.FullName, "../../../../WebService/bin", built.Parent!.Name, built.Name, "WebService.dll");
        _service = Process.Start(new ProcessStartInfo(WorkerTemplate.DefaultCommand[0], [Path.GetFullPath(program), kind])
        {
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
        })!;
        _service.StandardInput.WriteLine(database);
        _http.BaseAddress = new Uri(_service.StandardOutput.ReadLine() ?? throw new InvalidOperationException("The web service did not start."));
    }

    public IEnumerable<int> Processes() =>
        [_service.Id, .. _http.GetStringAsync("workers").Result.Split(' ', StringSplitOptions.RemoveEmptyEntries).Select(id => int.Parse(id, CultureInfo.InvariantCulture))];

    public Task<long> ReadAsync(long account) => CallAsync(HttpMethod.Get, $"accounts/{account}");

    public Task<long> TransferAsync(Transfer transfer) => CallAsync(HttpMethod.Post, $"transfers/{transfer.Payer}/{transfer.Payee}/{transfer.Amount}");

    public async ValueTask DisposeAsync()
    {
        _http.Dispose();
        _service.StandardInput.Close();
        await _service.WaitForExitAsync();
        _service.Dispose();
    }

    private async Task<long> CallAsync(HttpMethod method, string path)
    {
        using var request = new HttpRequestMessage(method, path);
        using var response = await _http.SendAsync(request);
        return long.Parse(await response.EnsureSuccessStatusCode().Content.ReadAsStringAsync(), CultureInfo.InvariantCulture);
    }
}
