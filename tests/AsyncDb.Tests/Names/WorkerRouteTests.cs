using AsyncDb.Processes;
using AsyncDb.Tests.Support;

namespace AsyncDb.Tests.Names;

internal sealed class WorkerRouteTests
{
    [TestCase("app/Renamed", "app/App.dll", "app/Renamed")]
    [TestCase("bin/App", "unpacked/App/1a2b/App.dll", "bin/App")]
    [TestCase("iis/w3wp", "app/App.dll", "app/App")]
    [TestCase("iis/w3wp", "app/Other.dll", null)]
    public void A_foreign_host_is_never_started_as_a_worker(string process, string entry, string expected)
    {
        using var folder = new TempFolder();
        string Executable(string name) => Path.GetFullPath(folder.PathOf(name + (OperatingSystem.IsWindows() ? ".exe" : "")));
        Directory.CreateDirectory(folder.PathOf("app"));
        File.WriteAllText(Executable("app/App"), "");

        var command = WorkerRoute.AppCommand(Executable(process), Path.GetFullPath(folder.PathOf(entry)));
        Assert.That(command?.Single(), Is.EqualTo(expected is null ? null : Executable(expected)));
    }
}
