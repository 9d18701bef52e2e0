namespace AsyncDb.Tests.Support;

internal sealed class TempFolder(string prefix = "asyncdb-test-") : IDisposable
{
    public string Path { get; } = Directory.CreateTempSubdirectory(prefix).FullName;

    public string PathOf(string name) => System.IO.Path.Combine(Path, name);

    public void Dispose()
    {
        try
        {
            Directory.Delete(Path, recursive: true);
        }
        catch (IOException)
        {
            // A worker on its way out may still be removing its journal; that must not hide the test's own result.
        }
    }
}
