// A program that knows nothing of AsyncDb, and runs the assembly that it is given as a plug-in.
using System.Reflection;
using System.Runtime.Loader;

return (int)new PlugInContext(args[0]).LoadFromAssemblyPath(args[0]).EntryPoint.Invoke(null, [Array.Empty<string>()]);

internal sealed class PlugInContext(string path) : AssemblyLoadContext
{
    private readonly AssemblyDependencyResolver _resolver = new(path);

    protected override Assembly Load(AssemblyName name) => _resolver.ResolveAssemblyToPath(name) is { } found ? LoadFromAssemblyPath(found) : null;
}
